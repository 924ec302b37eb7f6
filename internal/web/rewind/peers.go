package rewind

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/timeline"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/share"
)

// An owner keeps its live segments for the shifted viewers of other nodes. Those
// have had the bytes once, and ask for them by their checksum, so no later
// broadcast can be taken for them.

// announceDelay is how long an owner may take to announce a segment.
const announceDelay = 30 * time.Second

// Tag names a segment's bytes.
type Tag struct {
	Stream, Object, Number uint64
	Length                 int64
	Sum                    uint32
}

// Window is the range of numbers that a node holds of one stream.
type Window struct {
	Stream uint64 `json:"s"`
	First  uint64 `json:"f"`
	Last   uint64 `json:"l"`
}

// Peers is the other nodes of a cluster.
type Peers interface {
	// Holds reports whether a node has lately announced a segment or an older one, and whether it can be asked now.
	Holds(node string, tag Tag) (announced, usable bool)
	// FetchRecorded returns a segment from a node, whole and checked, or nil. The caller must release it.
	FetchRecorded(ctx context.Context, node string, tag Tag) *cache.Body
}

// peerSegments is the segments of a stream that this node owns.
type peerSegments struct {
	byTag map[Tag]*segment
	tags  []Tag // oldest first
	// timeline has those that no playlist of our own has listed.
	timeline *timeline.Timeline[*media]
	end      time.Duration
}

// owned reports whether a segment is one that peers may ask for.
func owned(f share.Fetched) bool { return f.Version != nil && f.Version.Listed && f.Peer == "" }

// keepForPeers notes a segment, which is s in the recording, or nil if it is not there.
func (r *recording) keepForPeers(s *segment, kept *content, body *cache.Body) {
	p := &r.forPeers
	known := p.byTag[kept.tag]
	switch {
	case known != nil && s == nil:
		return
	case known != nil && known.Media.listing == 0:
		known.Fill(nil, false) // the recording has it now
	case s == nil:
		if p.timeline == nil {
			p.timeline = timeline.New[*media](r.channel, 0, timeline.Options{})
		}
		s = p.timeline.Begin(max(r.cfg.Timelines.Now(), p.end), true, false, &media{content: kept})
		p.end = s.Start + time.Millisecond
		p.timeline.Close(s, p.end, body)
	}
	if p.byTag == nil {
		p.byTag = map[Tag]*segment{}
	}
	if known == nil {
		p.tags = append(p.tags, kept.tag)
	}
	p.byTag[kept.tag] = s
}

func (p *peerSegments) trim(now time.Duration) {
	for first, count := oldest(p.timeline); first != nil && (!filled(first) || now-first.End() > maxShift || count > maxSegments); first, count = oldest(p.timeline) {
		p.timeline.Forget(first.End())
	}
	for len(p.tags) > 0 && (len(p.tags) > maxSegments || !filled(p.byTag[p.tags[0]])) {
		delete(p.byTag, p.tags[0])
		p.tags = p.tags[1:]
	}
}

// peerMayHold reports whether a segment of some age is worth remembering, since its owner may hold it.
func (r *recording) peerMayHold(s *segment, age time.Duration) bool {
	c := s.Media.content
	if c == nil || c.peer == "" {
		return false
	}
	announced, _ := r.cfg.Peers.Holds(c.peer, c.tag)
	return announced || age < announceDelay
}

// peerHolds reports whether a segment can be had from its owner.
func (r *recording) peerHolds(c *content) bool {
	if c == nil || c.peer == "" {
		return false
	}
	announced, usable := r.cfg.Peers.Holds(c.peer, c.tag)
	return announced && usable
}

// Owned returns the bytes of a segment that this node keeps for its peers, or nil. The caller must release them.
func (r *Recorder) Owned(tag Tag) (body *cache.Body) {
	r.mu.Lock()
	var found []*recording
	for s, rec := range r.recordings {
		if s.ID == tag.Stream {
			found = append(found, rec)
		}
	}
	r.mu.Unlock()
	for _, rec := range found {
		rec.mu.Lock()
		if s := rec.forPeers.byTag[tag]; s != nil && body == nil {
			body = s.Body()
		}
		rec.mu.Unlock()
	}
	return body
}

// Windows returns what this node keeps for its peers, widest first.
func (r *Recorder) Windows() (windows []Window) {
	r.each(func(rec *recording) {
		w := Window{Stream: rec.stream.ID, First: ^uint64(0)}
		for _, tag := range rec.forPeers.tags {
			w.First, w.Last = min(w.First, tag.Number), max(w.Last, tag.Number)
		}
		if w.First <= w.Last {
			windows = append(windows, w)
		}
	})
	slices.SortFunc(windows, func(a, b Window) int {
		return cmp.Or(cmp.Compare(b.Last-b.First, a.Last-a.First), cmp.Compare(a.Stream, b.Stream))
	})
	return windows
}

// object makes a whole object of a recorded body, which may be a range of one.
func (c *content) object(body *cache.Body) *share.Object {
	header := http.Header{}
	for name, value := range map[string]string{"Content-Type": c.mediaType, "Content-Encoding": c.encoding} {
		if value != "" {
			header.Set(name, value)
		}
	}
	return &share.Object{Response: httpcache.Response{Status: http.StatusOK, Header: header, Length: body.Len(), Born: c.born}, Body: body}
}
