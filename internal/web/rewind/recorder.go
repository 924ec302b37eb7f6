// Package rewind shifts live HLS in time. A Recorder puts each stream's playlists
// and segments on a timeline, and a Handler writes playlists from that and serves their segments.
package rewind

import (
	"crypto/rand"
	"strings"
	"sync"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/timeline"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/share"
)

const (
	maxShift    = 3 * time.Hour
	maxSegments = 1 << 14 // in one stream's recording
	idLength    = 16      // of a recording's id
)

// RecorderConfig sets up a Recorder.
type RecorderConfig struct {
	Account   *cache.Account
	Timelines *timeline.Pool
	// Held is share.Cache.Held.
	Held  func(key cache.Key, serial uint64) (*share.Object, *catalog.Version)
	Peers Peers // nil outside a cluster
	// Replicate keeps the segments that peers own as if they were ours.
	Replicate bool
}

// Recorder has a recording of each live stream. It is safe for concurrent use.
type Recorder struct {
	cfg RecorderConfig

	mu         sync.Mutex // guards the map alone: each recording has its own lock
	recordings map[*catalog.Stream]*recording
}

// NewRecorder returns a recorder with no recordings.
func NewRecorder(cfg RecorderConfig) *Recorder {
	return &Recorder{cfg: cfg, recordings: map[*catalog.Stream]*recording{}}
}

// lock returns a stream's recording locked, or nil. With a path for the guide, it begins one if need be.
func (r *Recorder) lock(s *catalog.Stream, path string) *recording {
	r.mu.Lock()
	rec := r.recordings[s]
	if rec == nil && path != "" && !s.Closed() {
		channel := r.cfg.Timelines.NewChannel(r.cfg.Account, path, 0)
		rec = &recording{cfg: &r.cfg, stream: s, channel: channel, id: strings.ToLower(rand.Text()[:idLength]), awaited: map[uint64]*segment{}}
		r.recordings[s] = rec
	}
	r.mu.Unlock()
	if rec == nil {
		return nil
	}
	rec.mu.Lock()
	if rec.discarded {
		rec.mu.Unlock()
		return nil
	}
	return rec
}

// Update adds a playlist that anyone may see to its stream's recording.
func (r *Recorder) Update(u *catalog.Update) {
	if !u.State.Live {
		r.Forget(u.Stream)
	} else if !u.Past() && (len(u.Entries)+len(u.Lacks) > 0 || u.Kept.Count > 0) {
		if rec := r.lock(u.Stream, u.Request.Site.WithoutEdge(u.Request.URL.Path)); rec != nil {
			defer rec.mu.Unlock()
			rec.update(u)
		}
	}
}

// Record gives a segment or an init segment to the recording that awaits it, or that peers will ask for it.
func (r *Recorder) Record(f share.Fetched) {
	if !f.Live || f.Stream.Unlisted() || f.Stream.DASH || httpcache.VariesByViewer(f.Header) {
		return
	}
	var path string
	if owned(f) {
		path = f.Stream.Name
	}
	if rec := r.lock(f.Stream, path); rec != nil {
		defer rec.mu.Unlock()
		rec.record(f)
	}
}

// Forget drops a stream's recording.
func (r *Recorder) Forget(s *catalog.Stream) {
	r.mu.Lock()
	rec := r.recordings[s]
	delete(r.recordings, s)
	r.mu.Unlock()
	if rec != nil {
		rec.discard()
	}
}

func (r *Recorder) each(visit func(*recording)) {
	r.mu.Lock()
	all := make([]*recording, 0, len(r.recordings))
	for _, rec := range r.recordings {
		all = append(all, rec)
	}
	r.mu.Unlock()
	for _, rec := range all {
		rec.mu.Lock()
		if !rec.discarded {
			visit(rec)
		}
		rec.mu.Unlock()
	}
}

// Sweep forgets what is too old, and the viewers who have gone.
func (r *Recorder) Sweep(now time.Time) {
	r.cfg.Timelines.Tick()
	r.each(func(rec *recording) { rec.trim(now) })
}
