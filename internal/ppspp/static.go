package ppspp

import (
	"errors"
	"slices"
)

// isPeak reports whether n is a peak of a file of so many chunks.
func isPeak(n node, chunks uint64) bool {
	return n.isLeft() && chunks>>n.height == n.first>>n.height+1
}

// tryPeaks looks among a flow's claims for peaks that give the file another
// length than the trusted one, and under which the chunk verifies. Peaks that
// merely hash to the swarm id prove nothing: the id itself does, at any width.
func (s *Swarm) tryPeaks(c *Claims, number uint64, content []byte) error {
	claims, failure := s.claims(c), ErrUnproven
	if s.users == 0 {
		return ErrRefused
	}
	for _, last := range claims.list() {
		chunks := last.node.span().Last + 1
		if !last.node.isLeft() || number >= chunks || chunks>>maxTreeHeight != 0 ||
			chunks == s.chunks || s.disputed && chunks > s.chunks {
			continue
		}
		peaks := s.claimedPeaks(claims, chunks)
		if peaks == nil {
			continue
		}
		over := peaks[slices.IndexFunc(peaks, func(p nodeHash) bool { return p.node.span().Contains(number) })]
		r := root{serial: s.pool.nextSerial(), top: over.node, hash: over.hash}
		err := s.checkLength(content, number == chunks-1)
		if err == nil {
			err = s.climb(&r, claims, number, content)
		}
		if err == nil {
			err = s.trustPeaks(peaks, chunks, &r)
			s.settlePath(c, &r, number)
			return err
		}
		if !errors.Is(err, ErrUnproven) {
			failure = err
		}
	}
	return failure
}

// claimedPeaks returns the peaks of a file of so many chunks, if all of them
// are claimed and they hash to the swarm id.
func (s *Swarm) claimedPeaks(claims *claimBuffer, chunks uint64) []nodeHash {
	peaks := s.pool.peaks[:0]
	for first := uint64(0); first < chunks; {
		n := firstNode(Range{first, chunks - 1})
		hash := claims.find(n)
		if hash == nil {
			return nil
		}
		peaks = append(peaks, nodeHash{n, *hash})
		first += n.width()
	}
	if id := fileRoot(s.params.Hash, peaks); string(id[:s.params.Format.HashSize]) != s.params.SwarmID {
		return nil
	}
	return peaks
}

// trustPeaks takes peaks under one of which, proved, a chunk has verified. Of
// two lengths only the shorter can be true: a liar can count the tree's empty
// leaves as chunks, but cannot make a chunk's hash read as zeros.
func (s *Swarm) trustPeaks(peaks []nodeHash, chunks uint64, proved *root) error {
	s.disputed = s.chunks != 0
	if s.chunks == 0 || chunks < s.chunks {
		s.chunks, s.peaks = chunks, make([]root, len(peaks))
		for i, p := range peaks {
			s.peaks[i] = root{serial: s.pool.nextSerial(), top: p.node, hash: p.hash}
			if p.node == proved.top {
				s.peaks[i].serial = proved.serial
			}
		}
	}
	if s.disputed {
		return ErrConflict
	}
	return nil
}
