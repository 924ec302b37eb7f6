// Package ppspp speaks the Peer-to-Peer Streaming Peer Protocol (RFC 7574),
// both as the RFC has it and in libswift's dialect. It reads and writes
// datagrams, verifies chunks against pooled hashes, and builds replies that
// carry their whole proof. Nothing here is safe for concurrent use.
package ppspp

import (
	"encoding/binary"
	"errors"
	"strconv"
)

// Type is the first byte of a message.
type Type uint8

// The message types of RFC 7574, section 8.
const (
	Handshake Type = iota
	Data
	Ack
	Have
	Integrity
	PexResV4
	PexReq
	SignedIntegrity
	Request
	Cancel
	Choke
	Unchoke
	PexResV6
	PexResCert
)

var typeNames = [...]string{
	"HANDSHAKE", "DATA", "ACK", "HAVE", "INTEGRITY", "PEX_RESv4", "PEX_REQ",
	"SIGNED_INTEGRITY", "REQUEST", "CANCEL", "CHOKE", "UNCHOKE", "PEX_RESv6", "PEX_REScert",
}

// String returns the RFC's name for the type.
func (t Type) String() string {
	if int(t) < len(typeNames) {
		return typeNames[t]
	}
	return "type " + strconv.Itoa(int(t))
}

func (t Type) hasRange() bool {
	return t.hasTime() || t == Have || t == Integrity || t == Request || t == Cancel
}

func (t Type) hasTime() bool { return t == Data || t == Ack || t == SignedIntegrity }

const (
	// ChannelIDSize is the length of the channel id that starts a datagram.
	ChannelIDSize = 4
	// MaxPayload is the UDP payload that fits 1500 bytes over IPv6.
	MaxPayload = 1452

	timeSize       = 8
	certLengthSize = 2
	peerV4Size     = 4 + 2
	peerV6Size     = 16 + 2
)

// Errors of Parse. They are fixed values, so that bad input allocates nothing.
var (
	errTruncated   = errors.New("ppspp: the datagram ends inside a message")
	errUnknownType = errors.New("ppspp: unknown message type")
	errBadRange    = errors.New("ppspp: a range ends before it starts")
	errBadFormat   = errors.New("ppspp: the flow's options do not allow this message")
)

// Format is what parsing needs to know of a flow's handshake.
type Format struct {
	Addressing        uint8 // option 6
	HashSize, SigSize int
	ChunkSize         int // 0: variable, so DATA runs to the end of the datagram
}

// Message is one message of a datagram.
type Message struct {
	Type  Type
	Range Range
	Time  uint64 // of DATA and SIGNED_INTEGRITY; the delay of an ACK
	Body  []byte // hash, signature, content, address, certificate, or all of a handshake after its type
	Raw   []byte // the whole message
}

// ChannelID returns the receiver's channel id, which starts every datagram.
func ChannelID(datagram []byte) (uint32, bool) {
	if len(datagram) < ChannelIDSize {
		return 0, false
	}
	return binary.BigEndian.Uint32(datagram), true
}

// Parse appends the messages of a datagram to dst. Their slices alias the
// datagram. On an error it also returns the messages before the bad one.
func Parse(dst []Message, datagram []byte, f Format) ([]Message, error) {
	if len(datagram) < ChannelIDSize {
		return dst, errTruncated
	}
	for rest := datagram[ChannelIDSize:]; len(rest) > 0; {
		var m Message
		if err := f.read(&m, rest); err != nil {
			return dst, err
		}
		dst = append(dst, m)
		rest = rest[len(m.Raw):]
	}
	return dst, nil
}

// read decodes the message at the start of b, which is not empty.
func (f Format) read(m *Message, b []byte) error {
	m.Type = Type(b[0])
	at := 1
	if m.Type.hasRange() {
		var err error
		m.Range, err = f.readSpec(b[at:])
		if err != nil {
			return err
		}
		at += f.SpecSize()
	}
	if m.Type.hasTime() {
		if len(b) < at+timeSize {
			return errTruncated
		}
		m.Time = binary.BigEndian.Uint64(b[at:])
		at += timeSize
	}
	size, err := f.bodySize(m, b, at)
	if err != nil {
		return err
	}
	if m.Type == PexResCert {
		at += certLengthSize
	}
	if size > len(b)-at {
		return errTruncated
	}
	end := at + size
	m.Body, m.Raw = b[at:end:end], b[:end:end]
	return nil
}

// bodySize returns the length of the body of the message b, whose header ends at at.
func (f Format) bodySize(m *Message, b []byte, at int) (int, error) {
	switch m.Type {
	case Ack, Have, Request, Cancel, PexReq, Choke, Unchoke:
		return 0, nil
	case Data:
		return f.contentSize(m.Range, b[1:], len(b)-at)
	case Integrity:
		return agreedSize(f.HashSize)
	case SignedIntegrity:
		return agreedSize(f.SigSize)
	case PexResV4:
		return peerV4Size, nil
	case PexResV6:
		return peerV6Size, nil
	case PexResCert:
		if len(b) < at+certLengthSize {
			return 0, errTruncated
		}
		return int(binary.BigEndian.Uint16(b[at:])), nil
	case Handshake:
		var h Hello
		return h.read(b[at:])
	}
	return 0, errUnknownType
}

func agreedSize(size int) (int, error) {
	if size <= 0 {
		return 0, errBadFormat
	}
	return size, nil
}

// contentSize returns how many of the bytes left belong to a DATA. Only its
// last chunk may be short, and then it ends the datagram.
func (f Format) contentSize(r Range, spec []byte, left int) (int, error) {
	if left == 0 {
		return 0, errTruncated
	}
	if f.Addressing == Bytes64 {
		more := binary.BigEndian.Uint64(spec[8:]) - binary.BigEndian.Uint64(spec)
		if more >= uint64(left) {
			return 0, errTruncated
		}
		return int(more) + 1, nil
	}
	if f.ChunkSize <= 0 {
		return left, nil
	}
	more := r.Last - r.First
	if more > uint64((left-1)/f.ChunkSize) {
		return 0, errTruncated
	}
	return min(left, (int(more)+1)*f.ChunkSize), nil
}

// Append writes m from its fields; Raw is not used. Under bin addressing the
// range of a DATA, INTEGRITY or SIGNED_INTEGRITY has to be one bin, and any
// other message is repeated for each bin of its range.
func (f Format) Append(dst []byte, m Message) []byte {
	for {
		part := m.Range
		if f.usesBins() && m.Type.hasRange() {
			part = firstNode(m.Range).span()
		}
		dst = append(dst, byte(m.Type))
		if m.Type.hasRange() {
			dst = f.appendSpec(dst, part)
		}
		if m.Type == Data && f.Addressing == Bytes64 {
			lastByte := part.First*uint64(f.ChunkSize) + uint64(len(m.Body)) - 1
			binary.BigEndian.PutUint64(dst[len(dst)-8:], lastByte)
		}
		if m.Type.hasTime() {
			dst = binary.BigEndian.AppendUint64(dst, m.Time)
		}
		if m.Type == PexResCert {
			dst = binary.BigEndian.AppendUint16(dst, uint16(len(m.Body)))
		}
		dst = append(dst, m.Body...)
		if part.Last >= m.Range.Last {
			return dst
		}
		m.Range.First = part.Last + 1
	}
}

// AppendRange writes a REQUEST, CANCEL or HAVE, or several where bins need them.
func (f Format) AppendRange(dst []byte, t Type, r Range) []byte {
	return f.Append(dst, Message{Type: t, Range: r})
}

// maxSaneRequest is the widest REQUEST that counts as evidence of PPSPP.
const maxSaneRequest = 4096

// LooksLikeRequest reports whether a datagram of an unknown flow is plausibly
// a PPSPP request with 32-bit chunk ranges.
func LooksLikeRequest(datagram []byte) bool {
	if id, _ := ChannelID(datagram); id == 0 {
		return false
	}
	f, found := Format{Addressing: Chunks32}, false
	for rest := datagram[ChannelIDSize:]; len(rest) > 0; {
		var m Message
		if f.read(&m, rest) != nil || m.Type == Data || m.Type == Handshake {
			return false
		}
		if m.Type == Request {
			if m.Range.Last-m.Range.First >= maxSaneRequest {
				return false
			}
			found = true
		}
		rest = rest[len(m.Raw):]
	}
	return found
}
