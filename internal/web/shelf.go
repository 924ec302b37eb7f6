package web

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"hash/crc32"
	"io"
	"maps"
	"net/http"
	"slices"
	"time"
)

// A keeper's live segments stay on its shelf, in the archive's memory, for the
// shifted viewers of other nodes. Those nodes have had the bytes once, and
// recall them by their checksum, so no later broadcast can be taken for them.

// shelfTag names a segment's bytes.
type shelfTag struct {
	Object, Number uint64
	Length         int64
	Sum            uint32
}

func (v *voucher) tag(r *response) shelfTag { return shelfTag{v.object, v.number, r.length, r.sum} }

// shelve keeps a segment that has just been fetched from the origin.
func (p *Proxy) shelve(e *entry, r *response, now time.Time) {
	s, v := e.stream, e.voucher
	if v == nil || !v.listed || v.dash || !s.live || r.lender != "" || variesByViewer(r.header) || p.shelf[v.tag(r)] != nil || len(p.shelf) >= maxShelved {
		return
	}
	pc := e.piece
	if pc == nil {
		pc = &piece{spare: true, tag: v.tag(r), held: r.retain(), cost: r.cost(e.key)}
		if e.held == r {
			e.piece = pc
		} else {
			p.charge(pc)
		}
	}
	p.putOnShelf(s, pc, now)
}

func (p *Proxy) putOnShelf(s *stream, pc *piece, now time.Time) {
	pc.shelved, p.shelf[pc.tag], s.shelf = now, pc, append(s.shelf, pc)
}

func (p *Proxy) trimShelf(s *stream, now time.Time) {
	s.shelf = slices.DeleteFunc(s.shelf, func(pc *piece) bool {
		if pc.spare && now.Sub(pc.shelved) > mostShift {
			p.discard(pc)
		}
		return pc.discarded
	})
}

func (p *Proxy) clearShelf(s *stream) {
	for _, pc := range s.shelf {
		p.discard(pc)
	}
	s.shelf = nil
}

func (p *Proxy) lendFromShelf(ctx context.Context, a *answer, tag shelfTag) ending {
	var held *response
	p.mu.Lock()
	if pc := p.shelf[tag]; pc != nil {
		held = pc.held.retain()
	}
	p.mu.Unlock()
	if held == nil {
		return declined
	}
	defer held.release()
	q := &request{Request: new(http.Request).WithContext(ctx), listing: listing{kind: segment, stream: &stream{closed: true}}} // counted in the totals
	return p.sendResponse(a, q, held, nil)
}

// recall returns a segment from a neighbour's shelf, whole and checked, or nil. The caller must release it.
func (p *Proxy) recall(ctx context.Context, node string, tag shelfTag) *response {
	c, err := p.call(ctx, node, &ask{Recall: &tag})
	defer c.hangUp()
	if err != nil {
		return nil
	}
	f, err := c.next(mostSilence)
	if err != nil || f.Head == nil {
		return nil
	}
	p.yieldToFetch(tag.Length)
	r := &response{header: f.Head.Header, length: tag.Length, born: p.cfg.Now().Add(-f.Head.Age), blob: p.blobs.New(tag.Length)}
	for fits := r.blob.Reserve(tag.Length); fits && err == nil; fits = r.blob.Append(f.Data) {
		f, err = c.next(mostSilence)
		r.sum = crc32.Update(r.sum, castagnoli, f.Data)
	}
	if !errors.Is(err, io.EOF) || r.blob.Len() != tag.Length || r.sum != tag.Sum {
		r.release()
		return nil
	}
	return r
}

// shelfWindow is the range of numbers that a node holds of one stream.
type shelfWindow struct {
	Stream uint64 `json:"s"`
	First  uint64 `json:"f"`
	Last   uint64 `json:"l"`
}

// announcement is what a neighbour last said.
type announcement struct {
	windows []shelfWindow
	heard   time.Time
	usable  bool
}

// exchangeWindows announces ours and reads the neighbours', until the proxy closes.
func (p *Proxy) exchangeWindows() {
	ticker := time.NewTicker(announceStep)
	defer ticker.Stop()
	var said []shelfWindow
	for {
		select {
		case <-p.ctx.Done():
			return
		case <-ticker.C:
		}
		if windows := p.shelfWindows(); !slices.Equal(windows, said) {
			state, _ := json.Marshal(windows) // numbers alone cannot fail
			p.cfg.Neighbours.Announce(state)
			said = windows
		}
		p.hearWindows()
	}
}

// shelfWindows returns the widest windows.
func (p *Proxy) shelfWindows() (windows []shelfWindow) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range p.streams {
		w := shelfWindow{Stream: s.id, First: ^uint64(0)}
		for _, pc := range s.shelf {
			if !pc.discarded {
				w.First, w.Last = min(w.First, pc.tag.Number), max(w.Last, pc.tag.Number)
			}
		}
		if w.First <= w.Last {
			windows = append(windows, w)
		}
	}
	slices.SortFunc(windows, func(a, b shelfWindow) int {
		return cmp.Or(cmp.Compare(b.Last-b.First, a.Last-a.First), cmp.Compare(a.Stream, b.Stream))
	})
	return windows[:min(len(windows), maxWindows)]
}

func (p *Proxy) hearWindows() {
	now, latest := p.cfg.Now(), map[string]announcement{}
	p.cfg.Neighbours.Neighbours(func(node string, _ time.Duration, state []byte) bool {
		var windows []shelfWindow
		if json.Unmarshal(state, &windows) == nil {
			latest[node] = announcement{windows: windows, heard: now, usable: true}
		}
		return true
	})
	p.mu.Lock()
	defer p.mu.Unlock()
	for node, a := range p.heard {
		a.usable = false
		if p.heard[node] = a; now.Sub(a.heard) > windowsLife {
			delete(p.heard, node)
		}
	}
	maps.Copy(p.heard, latest)
}

// holds reports whether a piece is not older than the node's window. The newest may not be announced yet.
func (a announcement) holds(s *stream, pc *piece) bool {
	return slices.ContainsFunc(a.windows, func(w shelfWindow) bool { return w.Stream == s.id && w.First <= pc.tag.Number })
}

// isUsable reports whether a node is a neighbour that is not being left out.
func (p *Proxy) isUsable(node string) (usable bool) {
	if node != "" {
		p.cfg.Neighbours.Neighbours(func(other string, _ time.Duration, _ []byte) bool {
			usable = other == node
			return !usable
		})
	}
	return usable
}

// canRecall reports whether a piece's keeper is there, and holds it.
func (p *Proxy) canRecall(s *stream, pc *piece) bool {
	a := p.heard[pc.lender]
	return a.usable && a.holds(s, pc)
}

// mayRecall reports whether a cue is worth remembering, since its keeper may hold it.
func (p *Proxy) mayRecall(s *stream, c *cue, now time.Time) bool {
	return c.media.lender != "" && (now.Sub(c.end()) < windowsLife || p.heard[c.media.lender].holds(s, c.media))
}
