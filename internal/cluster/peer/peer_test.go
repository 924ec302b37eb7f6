package peer

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"slwcache/internal/cluster/peer/peertest"
)

// pair is a node "a" that opens streams, and a node "b" that serves them.
type pair struct {
	*testing.T
	network peertest.Network
	a, b    *peertest.Transport
	asker   *Node
	server  *Node
}

func withPair(t *testing.T, handle func(*Stream), test func(p *pair)) {
	synctest.Test(t, func(t *testing.T) {
		p := &pair{T: t}
		p.a, p.b = p.network.Join("a"), p.network.Join("b")
		p.asker, p.server = New(p.a, echo), New(p.b, handle)
		defer func() { _, _ = p.asker.Close(), p.server.Close() }()
		test(p)
	})
}

func echo(s *Stream) {
	for {
		kind, body, err := s.Receive()
		if err != nil || s.Send(kind, body) != nil {
			return
		}
	}
}

func flood(s *Stream) {
	for body := make([]byte, 32<<10); s.Context().Err() == nil; {
		_ = s.Send(1, body)
	}
}

func hold(s *Stream) { <-s.Context().Done() }

func (p *pair) open() *Stream {
	p.Helper()
	s, err := p.asker.Open(p.Context(), "b")
	if err != nil {
		p.Fatal(err)
	}
	return s
}

func (p *pair) roundTrip(s *Stream, kind byte, body []byte) {
	p.Helper()
	if err := s.Send(kind, body); err != nil {
		p.Fatal(err)
	}
	if gotKind, got, err := s.Receive(); err != nil || gotKind != kind || !bytes.Equal(got, body) {
		p.Fatalf("sent kind %d and %d bytes, got kind %d and %d bytes, %v", kind, len(body), gotKind, len(got), err)
	}
}

func (p *pair) wantFailures(t *peertest.Transport, want ...string) {
	p.Helper()
	synctest.Wait()
	if got := t.Failures(); !slices.Equal(got, want) {
		p.Errorf("%s reported %q, want %q", t.Addr(), got, want)
	}
}

func (p *pair) wantNoBlame() {
	p.Helper()
	time.Sleep(3 * MaxSilence)
	p.wantFailures(p.a)
	p.wantFailures(p.b)
}

func (p *pair) wantSilence(since time.Time, err error) {
	p.Helper()
	if took := time.Since(since); !errors.Is(err, ErrFailed) || took < MaxSilence || took > MaxSilence+tickInterval {
		p.Errorf("got %v after %v, want ErrFailed after %v", err, took, MaxSilence)
	}
	p.wantFailures(p.a, "b")
}

func TestStreamsShareOneConnectionInTurn(t *testing.T) {
	withPair(t, echo, func(p *pair) {
		for kind, size := range []int{0, 1, maxQueued, MaxMessage} {
			s := p.open()
			p.roundTrip(s, byte(kind), bytes.Repeat([]byte{byte(kind)}, size))
			if s.Send(0, make([]byte, MaxMessage+1)) == nil {
				p.Error("a message over the limit was sent")
			}
			s.Close()
			synctest.Wait()
		}
		if p.a.Dials() != 1 {
			p.Errorf("%d dials, want 1", p.a.Dials())
		}
		time.Sleep(idleTimeout + time.Second)
		if p.asker.take("b", nil) != nil {
			p.Error("an idle connection is kept for ever")
		}
		p.wantNoBlame()
	})
}

func TestMessagesSentBeforeTheEndAllArrive(t *testing.T) {
	withPair(t, func(s *Stream) {
		for i := range 200 {
			_ = s.Buffer(byte(i), append(make([]byte, 1000), s.Peer()...))
		}
	}, func(p *pair) {
		s := p.open()
		for i := range 200 {
			time.Sleep(time.Second)
			if kind, body, err := s.Receive(); err != nil || kind != byte(i) || string(body[1000:]) != "a" {
				p.Fatalf("message %d has kind %d, %v", i, kind, err)
			}
		}
		if _, _, err := s.Receive(); !errors.Is(err, io.EOF) || s.Context().Err() == nil {
			p.Errorf("the stream ended with %v, and its context with %v", err, s.Context().Err())
		}
		p.wantNoBlame()
	})
}

func TestQuietStreamIsNoFailure(t *testing.T) {
	withPair(t, echo, func(p *pair) {
		s := p.open()
		time.Sleep(5 * time.Minute)
		p.roundTrip(s, 1, nil)
		p.wantNoBlame()
	})
}

func TestSlowStreamIsNoFailureAndHoldsUpNoOther(t *testing.T) {
	withPair(t, flood, func(p *pair) {
		slow := p.open()
		time.Sleep(time.Minute)
		began := time.Now()
		for _, s := range []*Stream{p.open(), slow} {
			for range 50 {
				if _, _, err := s.Receive(); err != nil {
					p.Fatal(err)
				}
			}
		}
		if took := time.Since(began); took > 0 {
			p.Errorf("the streams waited %v", took)
		}
		p.wantNoBlame()
	})
}

func TestCancellingEndsTheHandlerAndKeepsTheConnection(t *testing.T) {
	for _, handle := range []func(*Stream){flood, hold} {
		withPair(t, handle, func(p *pair) {
			ctx, cancel := context.WithCancel(p.Context())
			s, _ := p.asker.Open(ctx, "b")
			time.Sleep(time.Second)
			cancel()
			if _, _, err := s.Receive(); !errors.Is(err, context.Canceled) {
				p.Errorf("got %v after cancelling", err)
			}
			synctest.Wait()
			if len(p.server.handlers) != 0 {
				p.Error("the handler still runs")
			}
			p.open()
			if p.a.Dials() != 1 {
				p.Errorf("%d dials, want 1", p.a.Dials())
			}
			p.wantNoBlame()
		})
	}
}

func TestFrozenPeerFails(t *testing.T) {
	for name, prepare := range map[string]func(p *pair) (wait func() error){
		"dial": func(p *pair) func() error {
			return func() error { _, err := p.asker.Open(p.Context(), "b"); return err }
		},
		"kept connection": func(p *pair) func() error {
			p.open().Close()
			return func() error { _, err := p.asker.Open(p.Context(), "b"); return err }
		},
		"receive": func(p *pair) func() error {
			s := p.open()
			return func() error { _, _, err := s.Receive(); return err }
		},
		"send": func(p *pair) func() error {
			s := p.open()
			return func() error { flood(s); return context.Cause(s.Context()) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			withPair(t, hold, func(p *pair) {
				wait := prepare(p)
				synctest.Wait()
				p.b.Freeze()
				began := time.Now()
				p.wantSilence(began, wait())
			})
		})
	}
}

func TestAKeptConnectionDoesNotDelayTheReport(t *testing.T) {
	withPair(t, hold, func(p *pair) {
		p.open().Close()
		synctest.Wait()
		p.b.Freeze()
		ctx, cancel := context.WithTimeout(p.Context(), MaxSilence+time.Millisecond)
		defer cancel()
		_, _ = p.asker.Open(ctx, "b")
		p.wantFailures(p.a, "b")
	})
}

func TestGivingUpOnAFrozenPeerIsNoReport(t *testing.T) {
	withPair(t, hold, func(p *pair) {
		s := p.open()
		p.b.Freeze()
		ctx, cancel := context.WithTimeout(p.Context(), MaxSilence/2)
		defer cancel()
		if _, err := p.asker.Open(ctx, "b"); !errors.Is(err, context.DeadlineExceeded) {
			p.Errorf("got %v", err)
		}
		s.Close()
		time.Sleep(3 * MaxSilence)
		p.wantFailures(p.a)
	})
}

func TestStandingStillIsOneTickOfSilence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		ticks := 0
		if fallsSilent(ctx, func() bool {
			ticks++
			if ticks == 2 {
				time.Sleep(time.Minute)
			}
			return ticks > 3
		}) {
			t.Error("the peer was blamed")
		}
	})
}

func TestRestartedPeerIsDialledAgainWithoutBlame(t *testing.T) {
	withPair(t, echo, func(p *pair) {
		for _, s := range []*Stream{p.open(), p.open()} {
			s.Close()
		}
		synctest.Wait()
		_ = p.server.Close()
		p.server = New(p.network.Join("b"), echo)
		p.roundTrip(p.open(), 1, []byte("again"))
		p.wantNoBlame()
	})
}

func TestPeerThatStopsIsNoCleanEnd(t *testing.T) {
	withPair(t, hold, func(p *pair) {
		s := p.open()
		_ = p.server.Close()
		if _, _, err := s.Receive(); !errors.Is(err, ErrFailed) || errors.Is(err, io.EOF) {
			p.Errorf("got %v", err)
		}
		p.wantFailures(p.a, "b")
		p.wantFailures(p.b)
		if _, err := p.server.Open(p.Context(), "a"); !errors.Is(err, net.ErrClosed) {
			p.Errorf("a closed node opened a stream: %v", err)
		}
	})
}

func TestBusyPeerIsNoFailure(t *testing.T) {
	withPair(t, hold, func(p *pair) {
		first := p.open()
		for range MaxStreams - 1 {
			p.open()
		}
		if _, err := p.asker.Open(p.Context(), "b"); !errors.Is(err, ErrBusy) {
			p.Errorf("got %v, want ErrBusy", err)
		}
		first.Close()
		synctest.Wait()
		p.open()
		p.wantFailures(p.a)
	})
}

func TestWrongDataFailsThePeer(t *testing.T) {
	type value struct{ Text string }
	withPair(t, echo, func(p *pair) {
		s := p.open()
		_ = SendValue(s, 1, value{"\xff"})
		_, body, _ := s.Receive()
		if got, err := Decode[value](s, body); err != nil || got.Text != "\xff" {
			p.Errorf("got %q, %v", got, err)
		}
		if _, err := Decode[value](s, body[1:]); !errors.Is(err, ErrFailed) || !errors.Is(s.Send(1, nil), ErrFailed) {
			p.Errorf("got %v", err)
		}
		p.wantFailures(p.a, "b")
		p.wantFailures(p.b)
	})
}

// FuzzFrames has a peer send any bytes to a node, both as its caller and as its server.
func FuzzFrames(f *testing.F) {
	open := slices.Clip(header{frame: openFrame}.append(nil))
	f.Add(header{frame: endFrame}.append(append(header{messageFrame, 7, 2}.append(open), "hi"...)))
	f.Add(header{messageFrame, 0, MaxMessage + 1}.append(open))
	f.Add(header{frame: openFrame}.append(open))
	f.Add(header{heartbeatFrame, 0, 1}.append(open))
	f.Fuzz(func(t *testing.T, input []byte) {
		check := func(s *Stream) {
			for {
				kind, body, err := s.Receive()
				if err != nil {
					return
				}
				if !bytes.Contains(input, append(header{messageFrame, kind, len(body)}.append(nil), body...)) {
					t.Errorf("received kind %d, %q, which was not sent", kind, body)
				}
			}
		}
		speak := func(c net.Conn, _ error) {
			go func() { _, _ = c.Write(input) }()
			_, _ = io.Copy(io.Discard, c) // until the node hangs up
			_ = c.Close()
		}
		withPair(t, check, func(p *pair) {
			raw := p.network.Join("raw")
			speak(raw.Dial(p.Context(), "b"))
			go func() { speak(raw.Accept()) }()
			if s, err := p.asker.Open(p.Context(), "raw"); err == nil {
				check(s)
			}
		})
	})
}
