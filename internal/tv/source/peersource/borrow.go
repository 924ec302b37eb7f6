package peersource

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"slwcache/internal/cluster/peer"
	"slwcache/internal/front"
	"slwcache/internal/tv"
	"slwcache/internal/tv/tuner"
)

const (
	// patience is how long an owner has to offer and start a channel, and between two messages.
	patience = 3 * time.Second
	// calmPatience is for the start while this node has the channel by itself anyway.
	calmPatience = 15 * time.Second
	// The owner is asked again after a pause, which doubles until a loan has been steady.
	minPause, maxPause = 5 * time.Second, 2 * time.Minute
	steady             = time.Minute
)

var errSlow = errors.New("it is too slow")

// limitError is the owner's tuner.ErrLimit.
type limitError string

func (e limitError) Error() string { return string(e) }
func (limitError) Unwrap() error   { return tuner.ErrLimit }

// supply is one call of Receive. Either a loan or the node's own fetch writes to the sink.
type supply struct {
	*Node
	from tv.Address
	to   tv.Sink

	hangUp context.CancelFunc // nil unless the node fetches for itself
	ended  chan error
}

// Receive is a tv.Source. It changes between the owner and the source without returning, so viewers stay.
func (n *Node) Receive(ctx context.Context, from tv.Address, to tv.Sink) error {
	s := &supply{Node: n, from: from, to: to, ended: make(chan error, 1)}
	defer s.stopOwn()
	var (
		failed string // the owner that is not asked before askAt
		askAt  time.Time
	)
	for pause := minPause; ; {
		if owner := n.owner(from); owner != "" && !n.cfg.PassThrough() && (owner != failed || !time.Now().Before(askAt)) {
			began := time.Now()
			err := s.borrow(ctx, owner)
			if ctx.Err() != nil || errors.Is(err, tuner.ErrLimit) && s.hangUp == nil {
				return err
			}
			if time.Since(began) >= steady {
				pause = minPause
			}
			failed, askAt, pause = owner, time.Now().Add(pause), min(2*pause, maxPause)
			if next := n.owner(from); next == owner || next == "" {
				n.warn(owner, err)
			}
		}
		s.startOwn(ctx)
		select {
		case err := <-s.ended:
			s.hangUp()
			s.hangUp = nil
			return err
		case <-time.After(checkInterval):
		}
	}
}

func (n *Node) warn(owner string, err error) {
	if n.cfg.PassThrough() {
		return
	}
	why, setting := err.Error(), ""
	if errors.Is(err, io.EOF) {
		why = "it lacks the channel, cannot get it, or is in pass-through"
	}
	if !errors.Is(err, errSlow) {
		setting = "give every node the same release, --m3u and --multicast"
	}
	n.cfg.Warnings.Raise(front.Cause{
		Front: "tv", Reason: "owner_failed", Setting: setting,
		Message: fmt.Sprintf("a channel is fetched here, since %s does not supply it: %s", owner, why),
	})
}

func (s *supply) startOwn(ctx context.Context) {
	if s.hangUp == nil {
		ctx, s.hangUp = context.WithCancel(ctx)
		go func() { s.ended <- s.cfg.Source(ctx, s.from, s.to) }()
	}
}

func (s *supply) stopOwn() {
	if s.hangUp != nil {
		s.hangUp()
		<-s.ended //nolint:errcheck // it was told to end
		s.hangUp = nil
		tuner.Rejoin(s.to)
	}
}

// borrow returns why there is no loan, or no more. The node's own fetch goes on until
// the first bytes come, or until the offer if the provider counts connections.
func (s *supply) borrow(parent context.Context, owner string) error {
	r := Request{Digest: DigestOf(s.from)}
	if s.from.Multicast() {
		r.Group = s.from.URL.String()
	}
	s.noteLoan(r.Digest, 1)
	defer s.noteLoan(r.Digest, -1)
	ctx, cancel := context.WithCancelCause(parent)
	defer cancel(nil)
	timer := time.AfterFunc(patience, func() { cancel(errSlow) })
	defer timer.Stop()
	stream, err := s.node.Open(ctx, owner)
	if err != nil {
		return err
	}
	defer stream.Close()
	if err := peer.SendValue(stream, requestMessage, r); err != nil {
		return err
	}
	if _, _, err := stream.Receive(); err != nil { // the offer
		return err
	}
	if s.provider(s.from) != "" {
		s.stopOwn()
	} else if s.hangUp != nil {
		timer.Reset(calmPatience)
	}
	if err := stream.Send(startMessage, nil); err != nil {
		return err
	}
	return s.relay(stream, timer)
}

func (s *supply) relay(stream *peer.Stream, timer *time.Timer) error {
	for begun := false; !s.cfg.PassThrough(); timer.Reset(patience) {
		kind, body, err := stream.Receive()
		switch {
		case err != nil:
			return err
		case kind == limitMessage:
			return limitError(strings.ToValidUTF8(string(body), ""))
		case !begun:
			begun = true
			s.stopOwn()
			defer tuner.Rejoin(s.to)
			defer tuner.Borrow(s.to)()
		}
		switch kind {
		case dataMessage:
			if _, err := s.to.Write(body); err != nil {
				return err
			}
		case breakMessage:
			s.to.Break()
		case titleMessage:
			s.to.Title(string(body))
		}
	}
	return errors.New("this node is in pass-through")
}
