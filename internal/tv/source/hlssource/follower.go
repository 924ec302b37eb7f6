package hlssource

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"time"

	"slwcache/internal/pause"
	"slwcache/internal/redact"
	"slwcache/internal/tv/source/httpclient"
	"slwcache/internal/web/manifest"
)

const (
	edgeTargets = 3 // how far from a live playlist's end play begins, in target durations
	// A playlist has stopped if it lists nothing new for so many target durations, and so long.
	stallTargets, minStall = 4, 10 * time.Second
	minTarget, maxTarget   = 200 * time.Millisecond, time.Minute

	maxStale    = 10   // segments by which an old copy of a playlist may lag
	maxMissed   = 1000 // a longer leap is a new numbering
	maxAttempts = 3    // at a segment
	maxFailures = 3    // segments in a row
)

var (
	errEnded  = errors.New("the playlist has ended")
	errBadURL = errors.New("the playlist names what is no URL")
)

// follower reloads one media playlist, and fetches its segments.
type follower struct {
	*fetcher
	address, base *url.URL // as it was named, and where that last led
	imports       manifest.Imports

	playlist *manifest.Manifest
	cost     int64
	reloadAt time.Time
	pending  []manifest.Entry
	next     uint64       // the number after those pending
	newest   manifest.Ref // the segment before next
	first    uint64       // the number of the last playlist's first
	numbered bool         // so next is known
	behind   bool         // the last reload brought more than it should
	back     uint64       // the end of the first playlist that went back, since the last that did not; or 0

	lost          int // with broken, for the next segment
	broken        bool
	discontinuity uint64
	delivered     bool

	init struct {
		manifest.Ref
		data []byte
	}
	key struct {
		url  string
		data []byte
	}
}

func (f *follower) target() time.Duration { return min(max(f.playlist.Target, minTarget), maxTarget) }

func (f *follower) load(ctx context.Context, u *url.URL) error {
	resp, err := f.session.Get(ctx, u, nil)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if err = f.read(resp.Body, resp.Request.URL); err == nil && len(f.playlist.Variants) > 0 {
		return fatalError{errors.New("a list of variants stands where segments should")}
	}
	return err
}

func (f *follower) read(body io.Reader, base *url.URL) error {
	text, err := f.readAll(body, -1, manifest.MaxBytes)
	if err != nil {
		return err
	}
	defer f.release(text)
	m, err := (&manifest.Reader{Imports: f.imports}).Read(text, base)
	if err != nil {
		return fmt.Errorf("the playlist cannot be read: %s", redact.Error(err))
	}
	if m.DASH {
		return errors.New("the playlist is DASH")
	}
	const entryBytes = 256
	cost := int64(len(text) + len(m.Entries)*(entryBytes+len(base.String())))
	f.charge(cost - f.cost)
	f.playlist, f.base, f.cost = m, base, cost
	f.reloadAt = time.Now().Add(f.target())
	return nil
}

// begin goes on from a number if that is near the edge, and otherwise so many target durations before it.
func (f *follower) begin(targets int, next uint64, resumed bool) {
	all, at := f.playlist.Entries, 0
	if len(all) == 0 {
		return
	}
	if f.playlist.Live {
		left := time.Duration(targets)*f.target() - f.target()/2 // durations are rounded
		for at = len(all); at > 0 && left > 0; at-- {
			left -= all[at-1].Duration
		}
	}
	end := all[len(all)-1].Sequence + 1
	if resumed && next <= end && next+uint64(targets) >= all[at].Sequence && next >= all[0].Sequence {
		at = int(next - all[0].Sequence)
	}
	f.pending, f.next, f.numbered, f.behind, f.back = all[at:], end, true, false, 0
	f.first, f.newest = all[0].Sequence, all[len(all)-1].Ref
}

// update finds what is new in the playlist that has just been loaded.
func (f *follower) update() {
	all := f.playlist.Entries
	if len(all) == 0 {
		return
	}
	first, end := all[0].Sequence, all[len(all)-1].Sequence+1
	// Some playlists slide and keep their first number, as ffmpeg's of a single file does.
	if first == f.first && f.next > first && f.next <= end && all[f.next-first-1].Ref != f.newest {
		if i := slices.IndexFunc(all, func(e manifest.Entry) bool { return e.Ref == f.newest }); i >= 0 {
			f.next = all[i].Sequence + 1
		}
	}
	switch next := f.next; {
	case !f.numbered:
		f.begin(edgeTargets, 0, false)
	case first > next:
		f.begin(edgeTargets, 0, false)
		if missed := f.pending[0].Sequence - next; missed <= maxMissed {
			f.lost += int(missed)
		}
		f.broken = true
	case end >= next:
		f.pending, f.next, f.back = all[next-first:], end, 0
		if f.first = first; end > next {
			f.newest = all[len(all)-1].Ref
		}
		f.behind = len(f.pending) >= edgeTargets && f.playlist.Live
	case next-end < uint64(min(max(len(all), edgeTargets), maxStale)): // a cache's old copy
	case f.back == 0:
		f.back = end
	case end > f.back: // it grows from there, so the encoder has restarted
		f.begin(edgeTargets, 0, false)
		f.broken = true
	}
}

// await reloads until a segment is pending.
func (f *follower) await(ctx context.Context) (err error) {
	for since, from := time.Now(), f.base; len(f.pending) == 0; {
		switch stall := max(stallTargets*f.target(), minStall); {
		case !f.playlist.Live:
			return errEnded
		case time.Since(since) > stall && err != nil:
			return fmt.Errorf("reloading the playlist: %w", err)
		case time.Since(since) > stall:
			return fmt.Errorf("the playlist has listed nothing new for %v", stall)
		case !pause.For(ctx, time.Until(f.reloadAt)):
			return context.Cause(ctx)
		}
		began := time.Now()
		err = f.load(ctx, from)
		f.reloadAt = began.Add(f.target() / 2)
		switch {
		case errors.As(err, new(fatalError)), refused(err) && from.String() == f.address.String():
			return fmt.Errorf("reloading the playlist: %w", err)
		case err != nil:
			from = f.address // a redirect's token may have expired
		default:
			if f.update(); len(f.pending) > 0 {
				f.reloadAt = began.Add(min(f.target(), max(f.pending[len(f.pending)-1].Duration, f.target()/2)))
			}
			from = f.base
		}
	}
	return nil
}

// refused reports whether only a new start from the channel's address can help.
func refused(err error) bool {
	status, _ := errors.AsType[httpclient.StatusError](err)
	return status == http.StatusUnauthorized || status == http.StatusForbidden || status == http.StatusGone
}

// run sends each segment while the one before is played, and at last an error.
func (f *follower) run(ctx context.Context, segments chan<- segment) {
	for {
		s := f.nextSegment(ctx)
		select {
		case segments <- s:
		case <-ctx.Done():
			return
		}
		if s.err != nil {
			return
		}
	}
}

func (f *follower) nextSegment(ctx context.Context) segment {
	for failures := 0; ; f.lost, f.broken = f.lost+1, true {
		if err := f.await(ctx); err != nil {
			return segment{err: err, lost: f.lost}
		}
		e := f.pending[0]
		f.pending = f.pending[1:]
		if _, err := keyFor(e.Keys); err != nil {
			return segment{err: err}
		}
		if e.Gap {
			continue
		}
		s, err := f.fetchSegment(ctx, e)
		for attempt := 1; err != nil && attempt < maxAttempts && f.delivered && !errors.As(err, new(fatalError)) && pause.For(ctx, f.target()/4); attempt++ {
			s, err = f.fetchSegment(ctx, e)
		}
		if err == nil {
			s.behind = f.behind
			if f.delivered { // the first may have gone as play began
				s.lost, s.broken = f.lost, f.broken || e.Discontinuity > f.discontinuity
			}
			f.lost, f.broken, f.discontinuity, f.delivered = 0, false, e.Discontinuity, true
			return s
		}
		last := len(f.pending) == 0 && (!f.delivered || !f.playlist.Live)
		if failures++; failures == maxFailures || last || errors.As(err, new(fatalError)) {
			return segment{err: fmt.Errorf("segment %d: %w", e.Sequence, err), lost: f.lost + 1}
		}
	}
}
