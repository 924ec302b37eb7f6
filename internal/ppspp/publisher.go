package ppspp

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"math"
	"slices"
)

const (
	// DefaultGroupSize is the number of chunks that libswift signs at a time.
	DefaultGroupSize = 32
	// maxGroupSize is the most chunks that one signature may cover.
	maxGroupSize = 1 << maxGroupHeight

	maxGroupHeight = 12
)

// LiveConfig describes a live source. Zero means the default, but for Addressing.
type LiveConfig struct {
	Algorithm  uint8       // default ECDSAP256
	RSABits    int         // default 1024, as in libswift
	Libswift   bool        // sign the root alone, and send no option 9
	GroupSize  int         // a power of two; default DefaultGroupSize
	Addressing uint8       // as in option 6: 0 is Bins32, and Chunks32 is the usual one
	Hash       crypto.Hash // default SHA-1 with Libswift, else SHA-256
	ChunkSize  int         // default DefaultChunkSize, the only one with Libswift
}

// StaticConfig describes a file's seeder. Its fields are those of LiveConfig.
type StaticConfig struct {
	Libswift   bool
	Addressing uint8
	Hash       crypto.Hash
	ChunkSize  int
}

// Publisher is the source of a swarm: it holds chunks and proves them.
type Publisher struct {
	params    Params
	libswift  bool
	key       *signer
	groupSize int
	trees     []*fullTree // in order: a stream's groups, or a file's peaks
}

// fullTree is a complete subtree with its chunks.
type fullTree struct {
	top       node
	hashes    []digest // by node.indexUnder
	chunks    [][]byte
	time      uint64
	signature []byte
}

// NewLive makes a live source with a new key and no chunks yet.
func NewLive(cfg LiveConfig) (*Publisher, error) {
	p, err := newPublisher(StaticConfig{cfg.Libswift, cfg.Addressing, cfg.Hash, cfg.ChunkSize})
	if err != nil {
		return nil, err
	}
	p.groupSize = cmp.Or(cfg.GroupSize, DefaultGroupSize)
	if n := p.groupSize; n < 1 || n > maxGroupSize || n&(n-1) != 0 {
		return nil, fmt.Errorf("ppspp: group size %d is not a power of two up to %d", n, maxGroupSize)
	}
	p.key, err = newSigner(cmp.Or(cfg.Algorithm, ECDSAP256), cmp.Or(cfg.RSABits, minRSABits))
	if err != nil {
		return nil, fmt.Errorf("ppspp: cannot publish: %w", err)
	}
	p.params.Live, p.params.RootOnly, p.params.SwarmID = true, cfg.Libswift, string(p.key.swarmID)
	key, err := p.params.check()
	if err != nil {
		return nil, fmt.Errorf("ppspp: cannot publish: %w", err)
	}
	p.params.Format.SigSize = key.sigSize
	return p, nil
}

// NewStatic makes the seeder of a file. It keeps content.
func NewStatic(content []byte, cfg StaticConfig) (*Publisher, error) {
	p, err := newPublisher(cfg)
	if err != nil {
		return nil, err
	}
	if len(content) == 0 {
		return nil, errors.New("ppspp: cannot publish an empty file")
	}
	chunks := slices.Collect(slices.Chunk(content, p.params.Format.ChunkSize))
	var peaks []nodeHash
	for rest := (Range{0, uint64(len(chunks) - 1)}); rest.First <= rest.Last; {
		top := firstNode(rest)
		rest.First += top.width()
		t := newFullTree(p.params.Hash, top, chunks[top.first:rest.First])
		p.trees, peaks = append(p.trees, t), append(peaks, nodeHash{top, t.hashes[1]})
	}
	root := fileRoot(p.params.Hash, peaks)
	p.params.SwarmID = string(root[:p.params.Format.HashSize])
	if _, err := p.params.check(); err != nil {
		return nil, fmt.Errorf("ppspp: cannot publish: %w", err)
	}
	return p, nil
}

func newPublisher(cfg StaticConfig) (*Publisher, error) {
	hash, size := cmp.Or(cfg.Hash, crypto.SHA256), cmp.Or(cfg.ChunkSize, DefaultChunkSize)
	if cfg.Libswift {
		hash = cmp.Or(cfg.Hash, crypto.SHA1)
	}
	if hashCode(hash) < 0 {
		return nil, fmt.Errorf("ppspp: cannot publish: %w", RefuseHashFunction)
	}
	if size < 0 || cfg.Libswift && size != DefaultChunkSize {
		return nil, fmt.Errorf("ppspp: cannot publish: %w", RefuseChunkSize)
	}
	f := Format{Addressing: cfg.Addressing, HashSize: hash.Size(), ChunkSize: size}
	return &Publisher{params: Params{Format: f, Hash: hash}, libswift: cfg.Libswift}, nil
}

func newFullTree(h crypto.Hash, top node, chunks [][]byte) *fullTree {
	t := &fullTree{top: top, hashes: make([]digest, 2*len(chunks)), chunks: slices.Clone(chunks)}
	for i, chunk := range chunks {
		t.hashes[len(chunks)+i] = sum(h, chunk)
	}
	var left node
	for i := len(chunks) - 1; i > 0; i-- {
		t.hashes[i] = parentHash(h, left, &t.hashes[2*i], &t.hashes[2*i+1])
	}
	return t
}

// Params returns what Negotiate makes of this publisher's handshakes.
func (p *Publisher) Params() Params { return p.params }

// GroupSize returns the number of chunks that AddGroup takes; 0 for a file.
func (p *Publisher) GroupSize() int { return p.groupSize }

// Hello returns a handshake for this swarm. Only an opening one names the swarm.
func (p *Publisher) Hello(channel uint32, opening bool) Hello {
	h := Hello{
		Channel: channel, Has: OptVersion | OptMinVersion | OptMethod | OptAddressing,
		Version: protocolVersion, MinVersion: protocolVersion,
		Method: MethodMerkle, Addressing: p.params.Format.Addressing,
	}
	if opening {
		h.Has, h.SwarmID = h.Has|OptSwarmID, []byte(p.params.SwarmID)
	}
	if p.params.Live {
		h.Has |= OptAlgorithm | OptDiscardWindow
		h.Method, h.Algorithm = MethodUnifiedMerkle, p.params.SwarmID[0]
		h.DiscardWindow = math.MaxUint64 >> (64 - 8*h.numberSize(OptDiscardWindow))
	}
	if !p.params.RootOnly || p.params.Hash != crypto.SHA1 {
		h.Has, h.HashFunction = h.Has|OptHashFunction, uint8(hashCode(p.params.Hash))
	}
	if !p.libswift {
		h.Has, h.ChunkSize = h.Has|OptChunkSize, uint32(p.params.Format.ChunkSize)
	}
	return h
}

// AddGroup signs one group of a live stream, and keeps its chunks. It replaces
// any group at that position. The time goes on the wire as it is.
func (p *Publisher) AddGroup(first uint64, chunks [][]byte, time uint64) error {
	f := p.params.Format
	top, aligned := nodeOf(Range{first, first + uint64(len(chunks)) - 1})
	if !p.params.Live || len(chunks) != p.groupSize || !aligned || first > f.lastChunk() {
		return fmt.Errorf("ppspp: %d chunks from %d on are not a group of this swarm", len(chunks), first)
	}
	for i, chunk := range chunks {
		if len(chunk) != f.ChunkSize {
			return fmt.Errorf("ppspp: chunk %d has %d bytes, not %d", first+uint64(i), len(chunk), f.ChunkSize)
		}
	}
	t := newFullTree(p.params.Hash, top, chunks)
	signed := t.hashes[1][:f.HashSize]
	if !p.libswift {
		signed = f.signedBytes(top, time, signed)
	}
	signature, err := p.key.sign(signed)
	if err != nil {
		return fmt.Errorf("ppspp: sign the group at %d: %w", first, err)
	}
	t.time, t.signature = time, signature
	if i, found := p.find(first); found {
		p.trees[i] = t
	} else {
		p.trees = slices.Insert(p.trees, i, t)
	}
	return nil
}

// Forget drops the groups of a live stream that end before a chunk.
func (p *Publisher) Forget(before uint64) {
	if i, _ := p.find(before); p.params.Live {
		p.trees = slices.Delete(p.trees, 0, i)
	}
}

// Restart returns a live source with the same key and no chunks, which signs
// groups of the given size: a power of two.
func (p *Publisher) Restart(groupSize int) *Publisher {
	return &Publisher{params: p.params, libswift: p.libswift, key: p.key, groupSize: groupSize}
}

// Chunk returns a chunk's content, or nil if the publisher lacks it.
func (p *Publisher) Chunk(number uint64) []byte {
	i, found := p.find(number)
	if !found {
		return nil
	}
	return p.trees[i].chunks[number-p.trees[i].top.first]
}

// Proof appends the messages that go before a chunk's DATA, or none if the
// publisher lacks the chunk. hasAny reports whether the receiver has verified
// any chunk in a range, and so knows the hashes on that chunk's path; nil
// asks for the whole proof. The bodies alias the publisher's memory.
func (p *Publisher) Proof(dst []Message, number uint64, hasAny func(Range) bool) []Message {
	i, found := p.find(number)
	if !found {
		return dst
	}
	t, size := p.trees[i], p.params.Format.HashSize
	lacks := func(r Range) bool { return hasAny == nil || !hasAny(r) }
	if p.params.Live && lacks(t.top.span()) {
		signed := Message{Type: SignedIntegrity, Range: t.top.span(), Time: t.time, Body: t.signature}
		dst = append(dst, t.integrity(t.top, size), signed)
	}
	if !p.params.Live && lacks(Range{0, p.trees[len(p.trees)-1].top.span().Last}) {
		for _, peak := range p.trees {
			dst = append(dst, peak.integrity(peak.top, size))
		}
	}
	for height := t.top.height - 1; height >= 0; height-- {
		if n := nodeOver(number, height); lacks(n.parent().span()) {
			dst = append(dst, t.integrity(n.sibling(), size))
		}
	}
	return dst
}

// Reply fills dst with a chunk's Proof and its DATA, whose time is 0.
func (p *Publisher) Reply(dst *Reply, number uint64, hasAny func(Range) bool, maxPayload int) error {
	content := p.Chunk(number)
	if content == nil {
		return fmt.Errorf("ppspp: chunk %d is not published", number)
	}
	var room [16]Message
	messages := append(p.Proof(room[:0], number, hasAny), Message{Type: Data, Range: Range{number, number}, Body: content})
	return p.params.Format.pack(dst, messages, maxPayload)
}

func (p *Publisher) find(number uint64) (int, bool) {
	return slices.BinarySearchFunc(p.trees, number, func(t *fullTree, number uint64) int {
		return cmp.Compare(t.top.first, nodeOver(number, t.top.height).first)
	})
}

func (t *fullTree) integrity(n node, hashSize int) Message {
	return Message{Type: Integrity, Range: n.span(), Body: t.hashes[n.indexUnder(t.top)][:hashSize:hashSize]}
}
