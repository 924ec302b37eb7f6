package peersource

import (
	"context"
	"errors"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/cluster/peer"
	"slwcache/internal/tv/tape"
	"slwcache/internal/tv/tuner"
)

const (
	checkInterval = time.Second
	// maxOutage is how long a borrower waits for the owner's source to come back.
	maxOutage = 2 * time.Second
	// maxLag is how far a borrower may fall behind, since its own way to the source may be faster.
	maxLag = 3 * time.Second
	// lingered is taken off the owner's linger, since the borrower has had its own.
	lingered   = 9 * time.Second
	chunkBytes = 64 << 10
)

// loan is one channel on its way to one node.
type loan struct {
	stream  *peer.Stream
	channel *tuner.Channel
	viewing *tuner.Viewing
	reader  *tape.Reader
	title   string
}

func (n *Node) lend(s *peer.Stream) {
	kind, body, err := s.Receive()
	if err != nil || kind != requestMessage {
		return
	}
	r, err := peer.Decode[Request](s, body)
	if err != nil {
		return
	}
	c, found := n.cfg.Find(r)
	if !found {
		return
	}
	address := c.Listing().Address
	owns := func() bool { return !n.cfg.PassThrough() && n.owner(address) == "" && !n.borrows(r.Digest) }
	if !owns() || s.Send(offerMessage, nil) != nil {
		return
	}
	if kind, _, err = s.Receive(); err != nil || kind != startMessage {
		return
	}
	l := loan{stream: s, channel: c}
	if l.viewing, err = c.Lend(); err != nil {
		if errors.Is(err, tuner.ErrLimit) && n.provider(address) != "" {
			_ = s.Send(limitMessage, []byte(err.Error())) // it is the last
		}
		return
	}
	defer l.viewing.CloseLate(lingered)
	key, err := l.viewing.Live(s.Context())
	if err != nil {
		return
	}
	if l.reader = c.Tape().At(key); l.reader == nil {
		return
	}
	defer l.reader.Close()
	chunk := make([]byte, chunkBytes)
	for lasts := true; lasts && owns(); {
		lasts = l.sendFor(checkInterval, chunk)
	}
}

// sendFor reports whether the loan can go on.
func (l *loan) sendFor(d time.Duration, chunk []byte) bool {
	ctx, cancel := context.WithTimeout(l.stream.Context(), d)
	defer cancel()
	sent := false
	for ctx.Err() == nil {
		if _, err := l.reader.Wait(ctx); err != nil {
			if ctx.Err() == nil {
				return false
			}
			break
		}
		if sent = true; l.send(chunk) != nil {
			return false
		}
	}
	if !sent {
		return l.stream.Send(dataMessage, nil) == nil && l.awaitSource()
	}
	next := l.channel.Tape().Timeline().KeyFrom(l.reader.Start() + 1)
	return next == nil || l.channel.Now()-next.Start <= maxLag
}

func (l *loan) awaitSource() bool {
	ctx, cancel := context.WithTimeout(l.stream.Context(), maxOutage)
	defer cancel()
	before, _ := l.channel.Tape().State()
	_, err := l.viewing.Live(ctx)
	after, _ := l.channel.Tape().State()
	return err == nil || after.Bytes > before.Bytes
}

func (l *loan) send(chunk []byte) error {
	// A stream that has ended fails the last message too.
	if l.reader.AtGap() {
		_ = l.stream.Buffer(breakMessage, nil)
	}
	if title := l.channel.Title(); title != l.title {
		l.title, _ = title, l.stream.Buffer(titleMessage, []byte(title))
	}
	n, err := l.reader.Read(chunk)
	if err != nil && !errors.Is(err, cache.ErrRevoked) {
		return err
	}
	l.viewing.Sent(int64(n))
	return l.stream.Send(dataMessage, chunk[:n])
}
