package peer

import (
	"encoding/binary"
	"errors"
	"io"
)

// A frame is its type, a message's kind, a length of four bytes, and a body.
// Each end sends an open frame, messages and heartbeats, and one end frame, which
// the other answers with its own. A node that is busy sends only the end frame.
type frameType byte

const (
	openFrame frameType = iota + 1
	messageFrame
	heartbeatFrame
	endFrame
)

const headerSize = 6

var errMalformed = errors.New("it has sent a malformed frame")

type header struct {
	frame  frameType
	kind   byte
	length int
}

func (h header) append(b []byte) []byte {
	return binary.BigEndian.AppendUint32(append(b, byte(h.frame), h.kind), uint32(h.length))
}

// parseHeader needs headerSize bytes.
func parseHeader(b []byte) (header, error) {
	frame, length := frameType(b[0]), binary.BigEndian.Uint32(b[2:])
	if frame < openFrame || frame > endFrame || length > MaxMessage || frame != messageFrame && length > 0 {
		return header{}, errMalformed
	}
	return header{frame, b[1], int(length)}, nil
}

func readHeader(r io.Reader) (header, error) {
	var b [headerSize]byte
	if _, err := io.ReadFull(r, b[:]); err != nil {
		return header{}, err
	}
	return parseHeader(b[:])
}
