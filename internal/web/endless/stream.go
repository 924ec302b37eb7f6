package endless

import (
	"context"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/tv/tape"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/origin"
)

const (
	// youth is how long viewers may join at the first byte, and longer than a segment lasts.
	youth = 10 * time.Second
	// A tape holds so much, and no more than a quarter of the memory.
	keep, keepBytes = 30 * time.Second, 32 << 20
)

// stream is one response that viewers share.
type stream struct {
	hub      *Hub
	ctx      context.Context // ends with its last viewer
	cancel   context.CancelFunc
	key      cache.Key
	name     string
	first    origin.Request // to name the origin by
	began    time.Time
	response httpcache.Response
	closes   bool
	storable bool // it may be shared even if it is a file
	radio    bool
	title    *title
	tape     *tape.Tape
	counted  func(front.Counts)
	wake     chan struct{} // the pump, when what it waits for may have changed

	// Guarded by the hub's lock.
	viewers  map[*viewer]struct{}
	payer    *viewer // whose bytes the uplink carries anyway
	source   *source
	next     *splice // the connection to go on with
	login    string  // of the source
	titled   bool    // it was asked for metadata
	opening  []byte
	proven   bool // to be live
	paced    bool // it comes as fast as it plays
	orphaned bool // its connection has ended
	seeking  bool // for a better one
	ended    bool
	file     bool      // it has ended as one does, before it was old or known to be live
	doubts   int       // requests that are with the origin, to be compared
	doubted  time.Time // when the last with the source's login went
	counts   front.Counts
}

func (h *Hub) keepBytes() int64 { return min(keepBytes, h.cfg.Account.Limit()/4) }

// start shares a source, of which some bytes have been read. It returns the first viewer, or nil if there are too many streams.
func (h *Hub) start(v *Visit, src *source, seen []byte) *viewer {
	q, now := v.Request, h.cfg.Now()
	s := &stream{
		hub: h, key: q.Key, name: nameOf(q), began: now, response: shared(q, src.header, now), closes: src.closes, radio: isRadio(src.header),
		title: src.title, counted: v.Counted, wake: make(chan struct{}, 1),
		viewers: map[*viewer]struct{}{}, source: src, login: login(q), titled: wantsTitles(q),
		counts: front.Counts{BytesFetched: uint64(len(seen))},
	}
	s.storable = q.Shareable(s.response.Header)
	var recorder *tape.Recorder
	s.tape, recorder = tape.New(tape.Config{
		Pool: h.cfg.Timelines, Account: h.cfg.Account, Channel: h.cfg.Timelines.NewChannel(h.cfg.Account, s.name, 0), Keep: keep, KeepBytes: h.keepBytes(),
	})
	first := s.newViewer(q, s.tape.Beginning())
	s.first = first.request
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.ctx.Err() != nil || len(h.open) == maxStreams {
		first.end(nil)
		return nil
	}
	s.ctx, s.cancel = context.WithCancel(h.ctx)
	s.viewers[first], s.payer, h.open[s] = struct{}{}, first, struct{}{}
	if h.streams[s.key] == nil {
		h.streams[s.key] = s
		h.arrived(s.key)
	}
	src.count = s.count
	p := &pump{stream: s, recorder: recorder, whole: v.Whole}
	h.running.Go(func() {
		s.count(front.Counts{Misses: 1})
		p.run(src, seen)
	})
	h.running.Go(s.findTwin)
	return first
}

func (s *stream) count(c front.Counts) {
	s.hub.cfg.Count(c)
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	s.counts.Add(c)
}

func (s *stream) nudge() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// The next four need the hub's lock.

func (s *stream) age() time.Duration { return s.hub.cfg.Now().Sub(s.began) }

// young reports whether a viewer may join at the first byte.
func (s *stream) young() bool {
	state, _ := s.tape.State()
	return s.age() < youth && !tape.HasHeader(s.opening) && (s.storable || state.Format.Joinable())
}

// live reports whether the stream is known to be a broadcast, which a viewer may join in the middle.
// Short of a proof, it must say so, or begin as no file or segment does and come as fast as it plays.
func (s *stream) live() bool {
	state, _ := s.tape.State()
	tapped := state.Opening == tape.Torn || state.Opening == tape.MidGOP && s.age() >= youth
	s.proven = state.Format.Joinable() && (s.proven || s.radio || tapped && s.paced && !validated(s.response.Header))
	return s.proven
}

// accepts reports whether the origin has accepted a login that is still watching.
func (s *stream) accepts(login string) bool {
	for v := range s.viewers {
		if v.login == login {
			return true
		}
	}
	return false
}

// outlast waits until a body that may not be shared as a file has shown that it is no short one.
func (s *stream) outlast(ctx context.Context) {
	s.hub.mu.Lock()
	left := maxLead - s.age()
	s.hub.mu.Unlock()
	s.await(ctx, left, func(tape.State) bool {
		s.hub.mu.Lock()
		defer s.hub.mu.Unlock()
		return s.live()
	})
}

// await waits for so long, or until the tape ends, for something to hold.
func (s *stream) await(ctx context.Context, limit time.Duration, holds func(tape.State) bool) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for {
		state, progress := s.tape.State()
		if holds(state) || state.Ended != nil {
			return
		}
		select {
		case <-progress:
		case <-ctx.Done():
			return
		}
	}
}

// doubt notes a request that goes to the origin, until done is called.
func (s *stream) doubt(login string) (done func()) {
	h := s.hub
	h.mu.Lock()
	defer h.mu.Unlock()
	if s.doubts++; login == s.login {
		s.doubted = h.cfg.Now()
	}
	s.nudge()
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		s.doubts--
		s.nudge()
	}
}

// admit adds a viewer at the latest key frame, or else at the first byte. It returns nil if it cannot.
func (s *stream) admit(q *origin.Request, live bool) *viewer {
	var reader *tape.Reader
	if live && s.radio {
		reader = s.tape.From(s.hub.cfg.Timelines.Now() - radioBurst)
	}
	switch {
	case reader != nil:
	case live:
		reader = s.tape.Live()
	default:
		if reader = s.tape.Beginning(); reader == nil {
			return nil
		}
	}
	v := s.newViewer(q, reader)
	s.hub.mu.Lock()
	open := !s.ended && len(s.viewers) > 0
	if open {
		s.viewers[v] = struct{}{}
		s.reconsider()
	}
	s.hub.mu.Unlock()
	if !open {
		v.end(nil)
		reader.Close()
		return nil
	}
	s.count(front.Counts{Coalesced: 1})
	return v
}

// radioBurst fills a player's buffer at once, as a station does.
const radioBurst = 4 * time.Second

// leave hangs up with the last viewer, whose next channel may need its login.
func (s *stream) leave(v *viewer) {
	h := s.hub
	h.mu.Lock()
	delete(s.viewers, v)
	if s.payer == v {
		s.payer = nil
	}
	if len(s.viewers) == 0 {
		s.unlist()
		s.cancel()
	} else {
		s.reconsider()
	}
	done := s.retire()
	h.mu.Unlock()
	if done {
		s.tape.Discard()
	}
	s.nudge()
}

// unlist needs the hub's lock.
func (s *stream) unlist() {
	if s.hub.streams[s.key] == s {
		delete(s.hub.streams, s.key)
	}
}
