package exchange

import (
	"crypto"
	"encoding/binary"
	"errors"
	"time"

	"slwcache/internal/ppspp"
)

// Kind is what an entry says of its piece.
type Kind byte

// The kinds of entry.
const (
	Want     Kind = iota + 1 // send me this piece
	Lack                     // I will not bring it; from its owner: fetch it for us all
	NotOwner                 // I lack it, and do not own its group
	Piece                    // with its whole proof
)

const (
	headerSize = 4*8 + 4 + 3*2 // before the swarm id
	entrySize  = 1 + 8 + 2     // before the body
	maxSwarmID = 1200

	liveFlag     = 1
	rootOnlyFlag = 2
)

var errMalformed = errors.New("malformed message about pieces")

// Header begins a message. It says which swarm, and which broadcast of it, the entries that follow are about.
type Header struct {
	Params ppspp.Params
	From   uint64 // the sender's epoch; 0 if it has no such swarm
	To     uint64 // the receiver's, if the sender knows them to be one broadcast
	Edge   uint64
	Still  time.Duration // since the edge last moved
}

// Entry is about one piece.
type Entry struct {
	Kind   Kind
	Number uint64
	Body   []byte // of a piece: a datagram with channel id 0
}

// Append encodes the header.
func (h Header) Append(dst []byte) []byte {
	p, flags := h.Params, byte(0)
	if p.Live {
		flags |= liveFlag
	}
	if p.RootOnly {
		flags |= rootOnlyFlag
	}
	for _, n := range [...]uint64{h.From, h.To, h.Edge, uint64(h.Still)} {
		dst = binary.BigEndian.AppendUint64(dst, n)
	}
	dst = append(dst, flags, byte(p.Hash), p.Format.Addressing, byte(p.Format.HashSize))
	for _, n := range [...]int{p.Format.SigSize, p.Format.ChunkSize, len(p.SwarmID)} {
		dst = binary.BigEndian.AppendUint16(dst, uint16(n))
	}
	return append(dst, p.SwarmID...)
}

// ParseHeader returns the entries that follow too. The pool checks the Params.
func ParseHeader(b []byte) (h Header, entries []byte, err error) {
	if len(b) < headerSize {
		return h, nil, errMalformed
	}
	be := binary.BigEndian
	end := headerSize + int(be.Uint16(b[40:]))
	if end == headerSize || end > min(len(b), headerSize+maxSwarmID) {
		return h, nil, errMalformed
	}
	h.From, h.To, h.Edge = be.Uint64(b), be.Uint64(b[8:]), be.Uint64(b[16:])
	h.Still = max(time.Duration(be.Uint64(b[24:])), 0)
	h.Params = ppspp.Params{
		SwarmID: string(b[headerSize:end]),
		Live:    b[32]&liveFlag != 0, RootOnly: b[32]&rootOnlyFlag != 0, Hash: crypto.Hash(b[33]),
		Format: ppspp.Format{Addressing: b[34], HashSize: int(b[35]), SigSize: int(be.Uint16(b[36:])), ChunkSize: int(be.Uint16(b[38:]))},
	}
	return h, b[end:], nil
}

// AppendEntry leaves the body, of so many bytes, to the caller.
func AppendEntry(dst []byte, kind Kind, number uint64, body int) []byte {
	dst = binary.BigEndian.AppendUint64(append(dst, byte(kind)), number)
	return binary.BigEndian.AppendUint16(dst, uint16(body))
}

// NextEntry decodes the first of some entries.
func NextEntry(b []byte) (en Entry, rest []byte, err error) {
	if len(b) < entrySize {
		return en, nil, errMalformed
	}
	end := entrySize + int(binary.BigEndian.Uint16(b[9:]))
	if end > len(b) {
		return en, nil, errMalformed
	}
	return Entry{Kind(b[0]), binary.BigEndian.Uint64(b[1:]), b[entrySize:end]}, b[end:], nil
}
