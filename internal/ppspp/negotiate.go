package ppspp

import (
	"bytes"
	"crypto"
)

// Refusal is the reason why a flow cannot be served. The values are stable,
// since status output and metrics show them.
type Refusal string

// The reasons for which Negotiate refuses a flow.
const (
	RefuseUnknownOption Refusal = "unknown_option"
	RefuseVersion       Refusal = "version"
	RefuseMethod        Refusal = "integrity_method"
	RefuseAlgorithm     Refusal = "signature_algorithm"
	RefuseHashFunction  Refusal = "hash_function"
	RefuseAddressing    Refusal = "addressing"
	RefuseChunkSize     Refusal = "chunk_size"
	RefuseNoCancel      Refusal = "no_cancel"
	RefuseSwarmID       Refusal = "bad_swarm_id"
	RefuseMismatch      Refusal = "option_mismatch"
)

// Error returns the reason as it is.
func (r Refusal) Error() string { return string(r) }

const (
	protocolVersion = 1
	// DefaultChunkSize holds where a handshake names none.
	DefaultChunkSize = 1024
)

// Params is what both ends of a flow agreed on. Flows with equal Params can
// share replies byte for byte.
type Params struct {
	SwarmID  string // a live swarm's algorithm and public key, or a file's root hash
	Live     bool
	Format   Format
	Hash     crypto.Hash // of the tree
	RootOnly bool        // libswift's dialect: a signature may cover the root alone
}

// Negotiate works out a flow's Params from its two handshakes. Its error is a Refusal.
func Negotiate(open, answer Hello) (Params, error) {
	switch {
	case open.has(OptUnknown) || answer.has(OptUnknown):
		return Params{}, RefuseUnknownOption
	case open.Version < protocolVersion || open.MinVersion > protocolVersion || answer.Version != protocolVersion:
		return Params{}, RefuseVersion
	case len(open.SwarmID) == 0:
		return Params{}, RefuseSwarmID
	case answer.has(OptSwarmID) && !bytes.Equal(answer.SwarmID, open.SwarmID):
		return Params{}, RefuseMismatch
	}
	asked, err := open.terms(open.SwarmID)
	if err != nil {
		return Params{}, err
	}
	p, err := answer.terms(open.SwarmID)
	if err != nil {
		return Params{}, err
	}
	// One end that follows the RFC would reject libswift's signatures.
	p.RootOnly = p.RootOnly && asked.RootOnly
	asked.RootOnly = p.RootOnly
	if asked != p {
		return Params{}, RefuseMismatch
	}
	if !open.supports(Cancel) || !answer.supports(Cancel) {
		return Params{}, RefuseNoCancel
	}
	p.SwarmID = string(open.SwarmID)
	key, err := p.check()
	if err != nil {
		return Params{}, err
	}
	p.Format.SigSize = key.sigSize
	return p, nil
}

// terms returns what one end states, with its dialect's defaults for the rest.
func (h *Hello) terms(swarmID []byte) (Params, error) {
	p := Params{Format: Format{Addressing: h.addressing(), ChunkSize: DefaultChunkSize}, Hash: crypto.SHA256}
	switch {
	case !h.has(OptMethod):
		p.Live = len(swarmID) > maxHashSize // Every key is longer than every hash.
	case h.Method == MethodUnifiedMerkle:
		p.Live = true
	case h.Method != MethodMerkle:
		return p, RefuseMethod
	}
	switch {
	case h.has(OptChunkSize):
		p.Format.ChunkSize = int(min(h.ChunkSize, MaxPayload))
	case p.Live:
		p.RootOnly, p.Hash = true, crypto.SHA1
	case len(swarmID) == crypto.SHA1.Size():
		p.Hash = crypto.SHA1
	}
	if h.has(OptHashFunction) {
		if int(h.HashFunction) >= len(hashFunctions) {
			return p, RefuseHashFunction
		}
		p.Hash = hashFunctions[h.HashFunction]
	}
	p.Format.HashSize = p.Hash.Size()
	if p.Live && h.has(OptAlgorithm) {
		if signatureHash(h.Algorithm) == 0 {
			return p, RefuseAlgorithm
		}
		if h.Algorithm != swarmID[0] {
			return p, RefuseMismatch
		}
	}
	return p, nil
}

// check refuses Params that cannot be served, and returns a live swarm's key.
func (p Params) check() (publicKey, error) {
	f := p.Format
	switch {
	case hashCode(p.Hash) < 0 || f.HashSize != p.Hash.Size():
		return publicKey{}, RefuseHashFunction
	case f.SpecSize() == 0 || f.Addressing == Bytes64:
		return publicKey{}, RefuseAddressing
	// A chunk as long as two hashes could pass for an inner node of the tree.
	case f.ChunkSize <= 2*f.HashSize || f.ChunkSize > MaxPayload-ChannelIDSize-f.timedHeaderSize():
		return publicKey{}, RefuseChunkSize
	case p.Live:
		return parseKey([]byte(p.SwarmID))
	case len(p.SwarmID) != f.HashSize:
		return publicKey{}, RefuseSwarmID
	}
	return publicKey{}, nil
}

// timedHeaderSize returns the length of a DATA or SIGNED_INTEGRITY without its body.
func (f Format) timedHeaderSize() int { return 1 + f.SpecSize() + timeSize }
