package rtspsource

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"slwcache/internal/media/mux"
	"slwcache/internal/rtsp/upstream"
	"slwcache/internal/tv"
)

const (
	maxEarly = 4096 // packets that come before the answer to PLAY
	// firstTime leaves room for what is to be decoded, or shown, before the first packet.
	firstTime = 2 * maxSkew
	// Tracks are brought back in step once they are minSkew apart. A server that claims over maxSkew is not believed.
	minSkew, maxSkew = 30 * time.Millisecond, 15 * time.Second
)

// remuxer puts a session's tracks into MPEG-TS. It places each by the server's answer to PLAY, or
// else by its arrival, and once there are reports it keeps the others in step with the first.
type remuxer struct {
	to   tv.Sink
	flaw func(string)
	fail func(error)

	mu     sync.Mutex
	muxer  *mux.Muxer
	tracks []*track // by the session's numbers; nil if left out
	lead   *track
	began  time.Time // zero until PLAY is answered
	early  []upstream.Packet
}

type track struct {
	coding
	number, clock int // in the muxer; ticks in a second
	start         uint32
	hasStart      bool

	placed bool
	stamp  uint32
	ticks  int64         // stamp, extended
	origin time.Duration // the time in our stream of tick 0
	epoch  time.Time     // what the server's clock makes of time 0 in our stream, or zero
	shown  time.Duration // the last of audio
	failed int           // packets in a row
}

func remux(ctx context.Context, session *upstream.Session, to tv.Sink, flaw func(string), fail func(error)) error {
	r := &remuxer{to: to, flaw: flaw, fail: fail, tracks: make([]*track, len(session.Tracks))}
	var carried []mux.Track
	var others []string
	for _, video := range []bool{true, false} { // the first has the clock
		for i, t := range session.Tracks {
			if (t.Type == "video") != video {
				continue
			}
			if c := codingOf(t.Formats[0]); c.unpack != nil && len(carried) < mux.MaxTracks {
				r.tracks[i] = &track{coding: c, number: len(carried), clock: t.Clock}
				r.lead, carried = cmp.Or(r.lead, r.tracks[i]), append(carried, mux.Track{Codec: c.codec})
			} else {
				name, _, _ := strings.Cut(cmp.Or(t.Formats[0].RTPMap(), fmt.Sprint("payload type ", t.Formats[0].PayloadType())), "/")
				others = append(others, fmt.Sprintf("%.20s", name))
			}
		}
	}
	if carried == nil {
		return fmt.Errorf("MPEG-TS can carry none of the server's tracks: %q", others)
	}
	if others != nil {
		flaw("without what MPEG-TS cannot carry: " + strings.Join(others, ", "))
	}
	var err error
	if r.muxer, err = mux.New(to, carried); err != nil {
		return err
	}
	header, err := session.Play(ctx, "", r.receive)
	if err != nil {
		return err
	}
	r.begin(session.Starts(header))
	return nil
}

func (r *remuxer) begin(starts map[int]uint32) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.began = time.Now()
	for i, t := range r.tracks {
		if t != nil {
			t.start, t.hasStart = starts[i]
		}
	}
	for _, p := range r.early {
		r.take(p)
	}
	r.early = nil
}

func (r *remuxer) receive(p upstream.Packet) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.tracks[p.Track] == nil:
	case !r.began.IsZero():
		r.take(p)
	case len(r.early) < maxEarly:
		r.early = append(r.early, p)
	}
}

func (r *remuxer) take(p upstream.Packet) {
	const patience = 200 // packets that cannot be read, before it is said
	t := r.tracks[p.Track]
	if p.Lost > 0 {
		r.to.Lost(p.Lost)
	}
	frames, err := t.unpack(p.Packet, r.place(t, p))
	for _, f := range frames {
		if t != r.lead && !t.video && f.pts <= t.shown { // it has been moved back
			continue
		}
		t.shown = f.pts
		err = r.muxer.Write(mux.Unit{Track: t.number, PTS: muxTicks(f.pts), DTS: muxTicks(f.pts - f.delay), Data: f.data})
		if err != nil && !errors.Is(err, mux.ErrUnit) {
			r.fail(err)
		}
	}
	if err == nil && frames != nil {
		t.failed = 0
	} else if err != nil && !slices.ContainsFunc(incomplete, func(e error) bool { return errors.Is(err, e) }) {
		if t.failed++; t.failed == patience {
			r.flaw(fmt.Sprintf("track %d cannot be read: %.100s", p.Track+1, err))
		}
	}
}

func muxTicks(d time.Duration) int64 {
	return int64(d/time.Second)*mux.ClockRate + (int64(d%time.Second)*mux.ClockRate+int64(time.Second)/2)/int64(time.Second)
}

func (t *track) duration(ticks int64) time.Duration {
	clock := int64(t.clock)
	return time.Duration(ticks/clock)*time.Second + time.Duration(ticks%clock*int64(time.Second)/clock)
}

// place returns a packet's time in our stream.
func (r *remuxer) place(t *track, p upstream.Packet) time.Duration {
	if !t.placed {
		t.placed, t.stamp, t.origin = true, p.Timestamp, firstTime+time.Since(r.began)
		if told := firstTime + t.duration(int64(int32(p.Timestamp-t.start))); t.hasStart && (told-t.origin).Abs() < maxSkew {
			t.origin = told
		}
	}
	t.ticks, t.stamp = t.ticks+int64(int32(p.Timestamp-t.stamp)), p.Timestamp
	if p.Anew { // the reports of the other tracks may yet be of the old source
		r.lead.epoch = time.Time{}
	}
	t.epoch = time.Time{}
	if !p.Sent.IsZero() {
		t.epoch = p.Sent.Add(-t.origin - t.duration(t.ticks))
		if skew := t.epoch.Sub(r.lead.epoch); !t.video && skew.Abs() >= minSkew && skew.Abs() < maxSkew {
			t.origin += skew
		}
	}
	return t.origin + t.duration(t.ticks)
}
