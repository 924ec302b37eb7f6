package ppspp

import (
	"errors"

	"slwcache/internal/queue"
)

// Why a hash or a chunk is not accepted.
var (
	ErrUnproven = errors.New("ppspp: hashes are lacking")
	ErrCorrupt  = errors.New("ppspp: does not verify")
	ErrRefused  = errors.New("ppspp: replayed, retired, contested or beyond a limit")
	// ErrConflict means that two valid roots claim one position, or two lengths
	// one file. The caller has to drop all that it holds of the swarm.
	ErrConflict = errors.New("ppspp: two valid proofs contradict each other")
)

// Swarm is what has been verified of one stream or file.
type Swarm struct {
	work   uint64
	pool   *Pool
	params Params
	serial uint64
	users  int

	// Of a live stream.
	key       publicKey
	roots     queue.Queue[root]
	rootCount int
	heights   uint16 // bit h: some root has stood at height h

	// Of a file.
	peaks    []root
	chunks   uint64 // 0 until a chunk verifies
	disputed bool
}

// Params returns what the swarm was opened with.
func (s *Swarm) Params() Params { return s.params }

// Offer takes an INTEGRITY or SIGNED_INTEGRITY from the peer of the flow that
// owns c, and ignores other messages. It keeps no reference to m.
func (s *Swarm) Offer(c *Claims, m Message) error {
	if m.Type != Integrity && m.Type != SignedIntegrity {
		return nil
	}
	f := s.params.Format
	n, ok := nodeOf(m.Range)
	switch {
	case !ok || m.Range.Last > f.lastChunk():
		return ErrCorrupt
	case s.users == 0 || n.height >= maxTreeHeight:
		return ErrRefused
	case m.Type == SignedIntegrity:
		if !s.params.Live || len(m.Body) != f.SigSize {
			return ErrCorrupt
		}
		return s.offerSigned(c, n, m)
	// Zeros stand only past a file's end, where no true proof reaches.
	case len(m.Body) != f.HashSize || !s.params.Live && digestOf(m.Body) == digest{}:
		return ErrCorrupt
	}
	s.claim(c, n, m.Body)
	return nil
}

// Verify checks one chunk against the pool and the flow's claims. On success
// every hash on the chunk's path joins the pool.
func (s *Swarm) Verify(c *Claims, number uint64, content []byte) error {
	err := ErrUnproven
	if !s.params.Live {
		if err = s.tryPeaks(c, number, content); err == nil || errors.Is(err, ErrConflict) {
			return err
		}
	}
	if s.params.Live || s.chunks != 0 {
		var r *root
		r, err = s.prove(s.claims(c), number, content)
		if err == nil {
			s.settlePath(c, r, number)
			return nil
		}
	}
	if c.hasRefused && c.refused.span().Contains(number) {
		return ErrRefused
	}
	return err
}

// Reply fills dst with a verified chunk and its whole proof; DATA's time is 0.
// It checks the content again, so it fails as Verify does, or with errTooLarge.
func (s *Swarm) Reply(dst *Reply, number uint64, content []byte, maxPayload int) error {
	dst.Parts = dst.Parts[:0]
	r, err := s.prove(nil, number, content)
	if err != nil {
		return err
	}
	f, messages := s.params.Format, s.pool.messages[:0]
	if s.params.Live {
		signed := Message{Type: SignedIntegrity, Range: r.top.span(), Time: r.time, Body: r.signature}
		messages = append(messages, r.integrity(f), signed)
	}
	for i := range s.peaks {
		messages = append(messages, s.peaks[i].integrity(f))
	}
	messages = s.appendSiblings(messages, r, number)
	messages = append(messages, Message{Type: Data, Range: Range{number, number}, Body: content})
	err = f.pack(dst, messages, maxPayload)
	clear(messages) // They would keep evicted pages alive.
	return err
}

// prove checks a chunk under the trusted root or peak that covers it.
func (s *Swarm) prove(claims *claimBuffer, number uint64, content []byte) (*root, error) {
	r := s.rootOver(number)
	switch {
	case s.users == 0 || r != nil && r.contested:
		return nil, ErrRefused
	case r == nil && s.chunks != 0:
		return nil, ErrCorrupt
	case r == nil:
		return nil, ErrUnproven
	}
	if err := s.checkLength(content, !s.params.Live && number == s.chunks-1); err != nil {
		return nil, err
	}
	return r, s.climb(r, claims, number, content)
}

// checkLength keeps an inner node from passing for a chunk: both are hashed alike.
func (s *Swarm) checkLength(content []byte, endsFile bool) error {
	switch f := s.params.Format; {
	case len(content) == f.ChunkSize:
		return nil
	case !endsFile || len(content) == 0 || len(content) > f.ChunkSize:
		return ErrCorrupt
	case len(content) == 2*f.HashSize:
		return ErrRefused
	}
	return nil
}

// RootOver returns the trusted root or peak that covers a chunk, or a nil hash.
func (s *Swarm) RootOver(number uint64) (span Range, hash []byte) {
	r := s.rootOver(number)
	if r == nil || r.contested {
		return Range{}, nil
	}
	return r.top.span(), r.hash[:s.params.Format.HashSize]
}

func (s *Swarm) rootOver(number uint64) *root {
	for i := range s.peaks {
		if s.peaks[i].top.span().Contains(number) {
			return &s.peaks[i]
		}
	}
	for height := 0; s.heights>>height != 0; height++ {
		if r := s.rootAt(nodeOver(number, height)); r != nil {
			return r
		}
	}
	return nil
}

// settlePath drops the claims that a verified chunk has made needless.
func (s *Swarm) settlePath(c *Claims, r *root, number uint64) {
	s.settle(c, func(n node) bool {
		return n == r.top || n.height < r.top.height && n.parent().span().Contains(number) || isPeak(n, s.chunks)
	})
}
