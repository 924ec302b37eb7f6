package ppspp

import (
	"bytes"
	"errors"
	"hash/maphash"
	"time"

	"slwcache/internal/queue"
)

// root is the trusted top of a tree: a live group's signed root or a file's peak.
type root struct {
	link        queue.Link[root]
	serial      uint64 // names its pages
	top         node
	hash        digest
	time        uint64
	signature   []byte
	fingerprint uint64
	rootOnly    bool // the signature covers neither position nor time
	retired     bool // remembered only to be refused
	contested   bool // no root at all, but the mark of a position that had two
}

func (r *root) integrity(f Format) Message {
	return Message{Type: Integrity, Range: r.top.span(), Body: r.hash[:f.HashSize]}
}

// offerSigned takes the signature of the root that the flow has claimed for n.
func (s *Swarm) offerSigned(c *Claims, n node, m Message) error {
	var err error
	claimed, known := s.claims(c).find(n), s.rootAt(n)
	switch {
	case n.height > maxGroupHeight || claimed == nil && known != nil && known.contested:
		err = ErrRefused
	case claimed != nil:
		err = s.checkRoot(n, *claimed, m)
	case known != nil && bytes.Equal(known.signature, m.Body):
		err = s.checkRoot(n, known.hash, m)
	default:
		return ErrUnproven
	}
	if errors.Is(err, ErrCorrupt) {
		return err // The claim stays: the signature may be what was wrong.
	}
	s.settle(c, func(other node) bool { return other == n })
	if err != nil || c.refused == n {
		c.refused, c.hasRefused = n, err != nil
	}
	return err
}

// checkRoot verifies a root and its signature, and remembers a valid one.
func (s *Swarm) checkRoot(n node, hash digest, m Message) error {
	// The first root with a hash is filed under the hash alone, any later one
	// (equal content, signed with its position) under its position too.
	bare, exact := s.fingerprint(node{height: -1}, hash), s.fingerprint(n, hash)
	same, elsewhere := s.pool.seen[exact], s.pool.seen[bare]
	if elsewhere != nil && elsewhere.top == n {
		same, elsewhere = elsewhere, nil
	}
	if same != nil {
		return s.checkRepeat(same, m)
	}
	if elsewhere != nil && bytes.Equal(elsewhere.signature, m.Body) {
		return ErrRefused
	}
	valid, rootOnly := s.checkSignature(n, hash, m)
	if !valid {
		return ErrCorrupt
	}
	if rootOnly && elsewhere != nil {
		return ErrRefused
	}
	r := &root{top: n, hash: hash, time: m.Time, signature: bytes.Clone(m.Body), rootOnly: rootOnly, fingerprint: bare}
	if elsewhere != nil {
		r.fingerprint = exact
	}
	return s.admit(r)
}

// checkRepeat handles a root that is already known at this position.
func (s *Swarm) checkRepeat(r *root, m Message) error {
	if r.retired {
		return ErrRefused
	}
	if !bytes.Equal(r.signature, m.Body) || !r.rootOnly && r.time != m.Time {
		if valid, _ := s.checkSignature(r.top, r.hash, m); !valid {
			return ErrCorrupt
		}
	}
	if r.rootOnly && r.time != m.Time {
		r.time = nearerToNow(r.time, m.Time)
	}
	return nil
}

// nearerToNow picks between two unsigned times, in microseconds since 1970.
// Any peer can alter them, and libswift does not tune in on an old one, so a
// liar is left only the power to make a group look fresh.
func nearerToNow(a, b uint64) uint64 {
	now := uint64(time.Now().UnixMicro())
	if max(b, now)-min(b, now) < max(a, now)-min(a, now) {
		return b
	}
	return a
}

// Work counts the signatures checked so far, each by its cost beside one of P-256.
func (s *Swarm) Work() uint64 { return s.work }

func (s *Swarm) checkSignature(n node, hash digest, m Message) (valid, rootOnly bool) {
	f := s.params.Format
	s.work++
	if s.params.SwarmID[0] == ECDSAP384 {
		s.work += 7
	}
	if s.params.RootOnly && s.key.verify(hash[:f.HashSize], m.Body) {
		return true, true
	}
	return s.key.verify(f.signedBytes(n, m.Time, hash[:f.HashSize]), m.Body), false
}

// admit gives a new, validly signed root its position, unless that is taken.
func (s *Swarm) admit(r *root) error {
	other := s.overlapping(r.top)
	r.retired = other != nil
	if other == nil {
		s.remember(r)
		return nil
	}
	if other.contested {
		s.remember(r)
		return ErrRefused
	}
	// Either the source began again or one root is a replay. Nothing tells which
	// roots are still good, so all go, and fresh ones are welcome at once.
	for old := range s.roots.All {
		if !old.contested && !old.retired {
			old.retired = true
			delete(s.pool.placed, place{s.serial, old.top})
		}
	}
	overlap := r.top
	if other.top.height < overlap.height {
		overlap = other.top
	}
	s.remember(r)
	s.remember(&root{top: overlap, contested: true})
	return ErrConflict
}

// overlapping returns a root that overlaps n or, failing that, a contested position that does.
func (s *Swarm) overlapping(n node) (found *root) {
	for height := 0; s.heights>>height != 0; height++ {
		if s.heights&(1<<height) == 0 {
			continue
		}
		for i := range max(n.width()>>height, 1) {
			r := s.rootAt(nodeOver(n.first+i<<height, height))
			if r != nil && !r.contested {
				return r
			}
			if r != nil {
				found = r
			}
		}
	}
	return found
}

func (s *Swarm) rootAt(n node) *root {
	if s.heights&(1<<n.height) == 0 {
		return nil
	}
	return s.pool.placed[place{s.serial, n}]
}

// fingerprint is keyed with the pool's secret seed, so no peer can aim for a collision.
func (s *Swarm) fingerprint(n node, hash digest) uint64 {
	type identity struct {
		place place
		hash  digest
	}
	return maphash.Comparable(s.pool.seed, identity{place{s.serial, n}, hash})
}

func (s *Swarm) remember(r *root) {
	p := s.pool
	p.chargeRoots(r.cost())
	r.serial = p.nextSerial()
	s.roots.Renew(r, &r.link)
	s.rootCount++
	if !r.contested {
		p.seen[r.fingerprint] = r
	}
	if !r.retired {
		p.placed[place{s.serial, r.top}] = r
		s.heights |= 1 << r.top.height
	}
}

func (s *Swarm) forget(r *root) {
	p := s.pool
	p.rootBytes.used -= r.cost()
	r.link.Remove()
	s.rootCount--
	if !r.contested {
		delete(p.seen, r.fingerprint)
	}
	if !r.retired {
		delete(p.placed, place{s.serial, r.top})
	}
}

func (r *root) cost() int { return rootCost + cap(r.signature) }
