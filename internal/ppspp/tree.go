package ppspp

import (
	"bytes"

	"slwcache/internal/queue"
)

const (
	// maxTreeHeight bounds a file to under 2^32 chunks.
	maxTreeHeight = 32
	// pageHeight makes one page of a group of 32 chunks.
	pageHeight = 5
)

// page holds the verified hashes of up to pageHeight levels of a tree. Trees
// are kept in pages so that a huge file costs only what is being fetched. With
// any node, a page knows that node's sibling and its ancestors in the page.
type page struct {
	link   queue.Link[page]
	place  place  // the root's serial number and the page's top node
	known  uint64 // by node.indexUnder
	hashes []byte
}

// step is a level of a chunk's path that was not known before.
type step struct {
	node         node
	own, sibling digest
}

// pageTop returns the top of the page that holds n, a node below r.
func (r *root) pageTop(n node) node {
	return nodeOver(n.first, min(n.height-n.height%pageHeight+pageHeight, r.top.height))
}

func (g *page) knows(n node) bool {
	return g != nil && g.known&(1<<n.indexUnder(g.place.node)) != 0
}

func (g *page) hash(n node, size int) []byte {
	return g.hashes[n.indexUnder(g.place.node)*size:][:size]
}

func (g *page) set(n node, hash []byte) {
	g.known |= 1 << n.indexUnder(g.place.node)
	copy(g.hash(n, len(hash)), hash)
}

// cost allows an eighth for the allocator's rounding.
func (g *page) cost() int { return pageCost + len(g.hashes) + len(g.hashes)/8 }

// page returns the page under top, or nil, and marks it as used.
func (p *Pool) page(r *root, top node) *page {
	g := p.pages[place{r.serial, top}]
	if g != nil {
		p.pageQueue.Renew(g, &g.link)
	}
	return g
}

func (p *Pool) addPage(r *root, top node, hashSize int) *page {
	levels := (top.height-1)%pageHeight + 1
	g := &page{place: place{r.serial, top}, hashes: make([]byte, hashSize<<(levels+1))}
	for !p.pageBytes.fits(g.cost()) {
		old := p.pageQueue.Oldest()
		old.link.Remove()
		delete(p.pages, old.place)
		p.pageBytes.used -= old.cost()
	}
	p.pageBytes.used += g.cost()
	p.pages[g.place] = g
	p.pageQueue.Renew(g, &g.link)
	return g
}

// climb hashes a chunk up to r. Pooled hashes come before claimed ones, so a
// wrong claim for a known node is harmless. Only a success changes the pool.
func (s *Swarm) climb(r *root, claims *claimBuffer, number uint64, content []byte) error {
	h, size := s.params.Hash, s.params.Format.HashSize
	n, hash, steps := node{first: number}, sum(h, content), s.pool.steps[:0]
	for n != r.top {
		top := r.pageTop(n)
		g := s.pool.page(r, top)
		for ; n != top && !g.knows(n); n = n.parent() {
			sibling := claims.find(n.sibling())
			if sibling == nil {
				return ErrUnproven
			}
			steps = append(steps, step{n, hash, *sibling})
			hash = parentHash(h, n, &hash, sibling)
		}
		if n != top {
			if !bytes.Equal(g.hash(n, size), hash[:size]) {
				return ErrCorrupt
			}
			n, hash = top, digestOf(g.hash(top, size))
		}
	}
	if hash != r.hash {
		return ErrCorrupt
	}
	s.keep(r, steps)
	return nil
}

// keep pools the hashes of a verified path.
func (s *Swarm) keep(r *root, steps []step) {
	size := s.params.Format.HashSize
	var g *page
	for i := range steps {
		st := &steps[i]
		top := r.pageTop(st.node)
		if g == nil || g.place.node != top {
			g = s.pool.page(r, top)
			if g == nil {
				g = s.pool.addPage(r, top, size)
			}
		}
		g.set(st.node, st.own[:size])
		g.set(st.node.sibling(), st.sibling[:size])
		if st.node.parent() == top {
			above := parentHash(s.params.Hash, st.node, &st.own, &st.sibling)
			g.set(top, above[:size])
		}
	}
}

// appendSiblings appends, widest first, the siblings on a path that climb has just accepted.
func (s *Swarm) appendSiblings(dst []Message, r *root, number uint64) []Message {
	var g *page
	for height := r.top.height - 1; height >= 0; height-- {
		n := nodeOver(number, height).sibling()
		if top := r.pageTop(n); g == nil || g.place.node != top {
			g = s.pool.page(r, top)
		}
		dst = append(dst, Message{Type: Integrity, Range: n.span(), Body: g.hash(n, s.params.Format.HashSize)})
	}
	return dst
}
