package ppspp

import (
	"slices"

	"slwcache/internal/queue"
)

// maxClaims is how many unverified hashes a flow keeps: the peaks and the
// siblings of the largest file, and a few more. The oldest go first.
const maxClaims = 2*maxTreeHeight + 8

// Claims holds the hashes that one flow's peer has sent and nothing has yet
// proved. The zero value is ready, and it needs no closing: the memory is
// leased from the Pool, which takes back the longest idle lease when it runs short.
type Claims struct {
	buffer *claimBuffer
	lease  uint64

	refused    node // the last root that Offer refused
	hasRefused bool
}

type claimBuffer struct {
	link  queue.Link[claimBuffer]
	lease uint64 // 0 while spare
	swarm uint64
	count int
	room  [maxClaims]nodeHash
}

// claims returns the flow's buffer, or nil if it has none for this swarm.
func (s *Swarm) claims(c *Claims) *claimBuffer {
	if b := c.buffer; b != nil && b.lease == c.lease && b.swarm == s.serial {
		return b
	}
	return nil
}

// claim notes a hash in place of any earlier one for its node.
func (s *Swarm) claim(c *Claims, n node, hash []byte) {
	p, b := s.pool, s.claims(c)
	if b == nil {
		b = p.claimBuffer()
		b.lease, b.swarm, b.count = p.nextSerial(), s.serial, 0
		c.buffer, c.lease = b, b.lease
	}
	p.leased.Renew(b, &b.link)
	b.drop(func(other node) bool { return other == n })
	if b.count == maxClaims {
		b.count = copy(b.room[:], b.room[1:])
	}
	b.room[b.count] = nodeHash{n, digestOf(hash)}
	b.count++
}

// settle drops the claims that are done with, and returns an empty buffer to the pool.
func (s *Swarm) settle(c *Claims, done func(node) bool) {
	b := s.claims(c)
	if b == nil {
		return
	}
	b.drop(done)
	if b.count == 0 {
		b.lease, c.buffer = 0, nil
		s.pool.spare.Renew(b, &b.link)
	}
}

func (p *Pool) claimBuffer() *claimBuffer {
	if b := p.spare.Oldest(); b != nil {
		return b
	}
	if !p.claimBytes.fits(claimCost) {
		return p.leased.Oldest()
	}
	p.claimBytes.used += claimCost
	return new(claimBuffer)
}

func (b *claimBuffer) list() []nodeHash {
	if b == nil {
		return nil
	}
	return b.room[:b.count]
}

// find returns the hash claimed for a node, or nil.
func (b *claimBuffer) find(n node) *digest {
	list := b.list()
	for i := range list {
		if list[i].node == n {
			return &list[i].hash
		}
	}
	return nil
}

func (b *claimBuffer) drop(done func(node) bool) {
	b.count = len(slices.DeleteFunc(b.list(), func(h nodeHash) bool { return done(h.node) }))
}
