package redirect

import (
	"crypto"
	"encoding/binary"
	"errors"
	"time"

	"slwcache/internal/ppspp"
)

// A frame is what one engine tells another: a bare frameKind, or swarmFrame, a
// header and any number of entries.
type frameKind = byte

const (
	pingFrame frameKind = iota + 1
	pongFrame
	swarmFrame
)

type entryKind byte

const (
	wantEntry    entryKind = iota + 1 // send me this piece
	lackEntry                         // I will not bring it; from its keeper: fetch it for us all
	notMineEntry                      // I lack it, and do not keep its label
	pieceEntry                        // with its whole proof
)

const (
	headerSize = 1 + 4*8 + 4 + 3*2 // before the swarm id
	entrySize  = 1 + 8 + 2         // before the body

	liveFlag     = 1
	rootOnlyFlag = 2
)

var errFrame = errors.New("malformed frame")

// frameHeader says which swarm, and which broadcast of it, the entries are about.
type frameHeader struct {
	params ppspp.Params
	from   uint64 // the sender's generation; 0 if it has no such swarm
	to     uint64 // the receiver's, if the sender knows them to be one broadcast
	edge   uint64
	still  time.Duration // since the edge last moved
}

type entry struct {
	kind   entryKind
	number uint64
	body   []byte // of a piece: a datagram with channel id 0
}

func (h frameHeader) append(dst []byte) []byte {
	p, flags := h.params, byte(0)
	if p.Live {
		flags |= liveFlag
	}
	if p.RootOnly {
		flags |= rootOnlyFlag
	}
	dst = append(dst, swarmFrame)
	for _, n := range [...]uint64{h.from, h.to, h.edge, uint64(h.still)} {
		dst = binary.BigEndian.AppendUint64(dst, n)
	}
	dst = append(dst, flags, byte(p.Hash), p.Format.Addressing, byte(p.Format.HashSize))
	for _, n := range [...]int{p.Format.SigSize, p.Format.ChunkSize, len(p.SwarmID)} {
		dst = binary.BigEndian.AppendUint16(dst, uint16(n))
	}
	return append(dst, p.SwarmID...)
}

// parseHeader returns the entries that follow. The pool checks the Params.
func parseHeader(frame []byte) (h frameHeader, entries []byte, err error) {
	if len(frame) < headerSize || frame[0] != swarmFrame {
		return h, nil, errFrame
	}
	be := binary.BigEndian
	end := headerSize + int(be.Uint16(frame[41:]))
	if end == headerSize || end > min(len(frame), headerSize+maxOpeningBytes) {
		return h, nil, errFrame
	}
	h.from, h.to, h.edge = be.Uint64(frame[1:]), be.Uint64(frame[9:]), be.Uint64(frame[17:])
	h.still = max(time.Duration(be.Uint64(frame[25:])), 0)
	h.params = ppspp.Params{
		SwarmID: string(frame[headerSize:end]),
		Live:    frame[33]&liveFlag != 0, RootOnly: frame[33]&rootOnlyFlag != 0, Hash: crypto.Hash(frame[34]),
		Format: ppspp.Format{
			Addressing: frame[35], HashSize: int(frame[36]), SigSize: int(be.Uint16(frame[37:])), ChunkSize: int(be.Uint16(frame[39:])),
		},
	}
	return h, frame[end:], nil
}

// appendEntry leaves the body, of so many bytes, to the caller.
func appendEntry(dst []byte, kind entryKind, number uint64, body int) []byte {
	dst = binary.BigEndian.AppendUint64(append(dst, byte(kind)), number)
	return binary.BigEndian.AppendUint16(dst, uint16(body))
}

func nextEntry(b []byte) (en entry, rest []byte, err error) {
	if len(b) < entrySize {
		return en, nil, errFrame
	}
	end := entrySize + int(binary.BigEndian.Uint16(b[9:]))
	if end > len(b) {
		return en, nil, errFrame
	}
	return entry{entryKind(b[0]), binary.BigEndian.Uint64(b[1:]), b[entrySize:end]}, b[end:], nil
}
