package web

import (
	"slices"
	"time"

	"slwcache/internal/policy/layers"
	"slwcache/internal/web/manifest"
)

// title is a programme on demand, whose renditions are its layers.
type title struct {
	id      layers.Title
	name    uint64 // the same on every node
	streams []*stream
	viewed  time.Time
	closed  bool
}

func (p *Proxy) newTitle(now time.Time) *title {
	if len(p.titles) >= maxTitles {
		var idlest *title
		for _, t := range p.titles {
			// One without streams, as of a live ladder, is the cheapest to lose.
			if idlest == nil || len(t.streams) == 0 && len(idlest.streams) > 0 ||
				(len(t.streams) == 0) == (len(idlest.streams) == 0) && t.viewed.Before(idlest.viewed) {
				idlest = t
			}
		}
		for _, s := range slices.Clone(idlest.streams) {
			p.closeStream(s)
		}
		p.onDemand.Drop(idlest.id)
		idlest.closed = true
		delete(p.titles, idlest.id)
	}
	p.lastTitle++
	t := &title{id: p.lastTitle, viewed: now}
	p.titles[t.id] = t
	return t
}

// setTitle makes a stream a layer of a title, unless it is one already. With nil it leaves its title.
func (p *Proxy) setTitle(s *stream, t *title, layer int) {
	switch {
	case t == nil && s.title != nil:
		s.title.streams = slices.DeleteFunc(s.title.streams, func(other *stream) bool { return other == s })
	case t != nil && s.title == nil:
		s.title, s.layer, t.streams = t, layer, append(t.streams, s)
	}
}

// noteViewing counts a viewing of a title when someone starts it, and now and
// then while it is watched. Counting each segment would let one viewer promote it.
func (p *Proxy) noteViewing(s *stream, sequence uint64, now time.Time) {
	t := s.title
	if _, known := p.onDemand.Class(t.id); !known || sequence == s.began || now.Sub(t.viewed) > viewerIdle {
		t.viewed = now
		p.onDemand.Request(t.id)
	}
}

func (p *Proxy) isWatched(id layers.Title) bool {
	return slices.ContainsFunc(p.titles[id].streams, func(s *stream) bool { return len(s.viewers) > 0 || !s.lent.IsZero() })
}

func (p *Proxy) evictLayer(id layers.Title, layer int) {
	for _, s := range p.titles[id].streams {
		if s.layer == layer && !s.live {
			for e := range s.entries {
				p.letGo(e)
			}
		}
	}
}

// offered returns a title's manifest less the layers that its class does not hold.
func (p *Proxy) offered(r *response) *response {
	p.mu.Lock()
	top, known := p.onDemand.Class(r.title.id)
	p.mu.Unlock()
	if !known || top == layers.Layers-1 {
		return r
	}
	body, err := manifest.Offer(r.small, top)
	if err != nil || len(body) == len(r.small) {
		return r
	}
	cut := *r
	cut.small, cut.length, cut.header = body, int64(len(body)), r.header.Clone()
	for _, name := range []string{"Etag", "Last-Modified", "Expires", "Content-Md5", "Content-Digest", "Repr-Digest"} {
		delete(cut.header, name)
	}
	cut.header.Set("Cache-Control", "no-cache")
	return &cut
}
