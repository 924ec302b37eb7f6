package peers

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/cluster/peer"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/origin"
	"slwcache/internal/web/rewind"
	"slwcache/internal/web/server"
	"slwcache/internal/web/share"
)

// maxPause is how long a body of known length may stand still at its owner before
// we turn to the origin. One of unknown length may be still in the making, and has the origin's own time.
const maxPause = 2 * time.Second

var (
	errDeclined   = errors.New("the peer has declined")
	errBadMessage = errors.New("a message out of turn")
)

// Fetch asks a node for a segment or a span of it. The end of ctx ends it.
func (n *Node) Fetch(ctx context.Context, node string, q *share.Request, span httpcache.Span, r share.PeerRequest) (*share.PeerResponse, error) {
	r.Version = r.Version.Rebased(n.cfg.Now(), epoch)
	s, err := request(ctx, n, node, segmentMessage, segmentRequest{q.Site.Dialled, q.Host, origin.JoinQuery(q.Path(), q.URL.RawQuery), q.SharedHeader(span), r})
	if errors.Is(err, peer.ErrBusy) {
		n.cfg.Warn("owner_busy", "peer "+node+" is serving all that it can, so its segments are fetched here too", "add a node to the cluster")
	}
	if err != nil {
		return nil, err
	}
	for {
		kind, body, err := s.Receive()
		switch {
		case err != nil:
		case kind == disownedMessage:
			n.cfg.Link.Disowned(node, r.Version.Number)
			continue
		case kind == headMessage:
			return n.response(s, body)
		case kind == otherOriginMessage:
			n.cfg.Warn("other_origin", "peer "+node+" lacks the origin "+q.Site.Name+" or spells it differently, so both fetch its video",
				"give each node the same URL, prefix and ignore_query")
		default:
			s.Fail(errBadMessage)
		}
		s.Close()
		return nil, errors.Join(errDeclined, err)
	}
}

func (n *Node) response(s *peer.Stream, head []byte) (*share.PeerResponse, error) {
	resp, err := peer.Decode[share.PeerResponse](s, head)
	if err != nil {
		return nil, err
	}
	if resp.Header == nil {
		resp.Header = http.Header{}
	}
	body := &bodyReader{stream: s, pause: n.cfg.IdleTimeout}
	if resp.Length >= 0 {
		body.pause = min(body.pause, maxPause)
	}
	resp.Body = body
	return &resp, nil
}

// bodyReader reads a body from a stream, and closes that at its end.
type bodyReader struct {
	stream *peer.Stream
	pause  time.Duration
	unread []byte
	err    error
}

func (b *bodyReader) Read(p []byte) (int, error) {
	for len(b.unread) == 0 && b.err == nil {
		timer := time.AfterFunc(b.pause, b.stream.Close)
		kind, body, err := b.stream.Receive()
		timer.Stop()
		switch {
		case err != nil:
			b.err = errDeclined
		case kind == dataMessage:
			b.unread = body
		case kind == endMessage:
			b.err = io.EOF
		default:
			b.err = errBadMessage
			b.stream.Fail(b.err)
		}
	}
	if b.err != nil {
		b.stream.Close()
		return 0, b.err
	}
	n := copy(p, b.unread)
	b.unread = b.unread[n:]
	return n, nil
}

func (b *bodyReader) Close() error {
	b.stream.Close()
	return nil
}

// FetchRecorded returns a segment that a node keeps for time shift, whole and checked, or nil. The caller must release it.
func (n *Node) FetchRecorded(ctx context.Context, node string, tag rewind.Tag) *cache.Body {
	if !n.usable(node) {
		return nil
	}
	s, err := request(ctx, n, node, recordedMessage, tag)
	if err != nil {
		return nil
	}
	defer s.Close()
	body, err := n.cfg.Account.NewBody(tag.Length, cache.Shared)
	if err != nil {
		return nil
	}
	if _, err := server.Copy(writerFunc(body.Append), &bodyReader{stream: s, pause: maxPause}); err != nil || body.Len() != tag.Length || body.Sum() != tag.Sum {
		body.Release()
		return nil
	}
	return body
}

// writerFunc writes all of its bytes, or fails.
type writerFunc func([]byte) error

func (w writerFunc) Write(p []byte) (int, error) {
	if err := w(p); err != nil {
		return 0, err
	}
	return len(p), nil
}
