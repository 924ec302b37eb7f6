package ppspp

import (
	"encoding/binary"
	"errors"
)

// Options is a set of handshake options: bit n stands for code n.
type Options uint16

// The handshake options of RFC 7574, section 7.
const (
	OptVersion Options = 1 << iota
	OptMinVersion
	OptSwarmID
	OptMethod
	OptHashFunction
	OptAlgorithm
	OptAddressing
	OptDiscardWindow
	OptSupported
	OptChunkSize
	// OptUnknown marks a handshake that was read only up to an unassigned code.
	OptUnknown
)

const (
	optionCount  = 10
	endOfOptions = 0xff
)

// The content integrity protection methods, as option 3 numbers them.
const (
	MethodNone          = 0
	MethodMerkle        = 1
	MethodSignAll       = 2
	MethodUnifiedMerkle = 3
)

// Errors of ParseHello.
var (
	ErrNotHandshake        = errors.New("ppspp: not a handshake")
	errUnknownOption error = RefuseUnknownOption
)

// Hello is a HANDSHAKE message. A field counts only if Has holds its option.
type Hello struct {
	Channel             uint32 // the sender's channel id; 0 closes the channel
	Has                 Options
	Version, MinVersion uint8
	SwarmID             []byte
	Method              uint8
	HashFunction        uint8
	Algorithm           uint8
	Addressing          uint8
	DiscardWindow       uint64
	Supported           []byte // the first byte's top bit is message type 0
	ChunkSize           uint32
}

// ParseHello reads the first message of a datagram as a handshake. Its slices
// alias the datagram. With errUnknownOption it returns the channel and the
// options before the unknown one, which Negotiate then refuses.
func ParseHello(datagram []byte) (Hello, error) {
	if len(datagram) <= ChannelIDSize || Type(datagram[ChannelIDSize]) != Handshake {
		return Hello{}, ErrNotHandshake
	}
	var h Hello
	_, err := h.read(datagram[ChannelIDSize+1:])
	if err != nil && h.Has&OptUnknown == 0 {
		return Hello{}, ErrNotHandshake
	}
	return h, err
}

// read decodes a handshake from after its type byte, and returns its length.
func (h *Hello) read(b []byte) (int, error) {
	if len(b) < ChannelIDSize {
		return 0, errTruncated
	}
	h.Channel = binary.BigEndian.Uint32(b)
	at := ChannelIDSize
	if h.Channel == 0 && at == len(b) {
		return at, nil
	}
	for at < len(b) {
		code := b[at]
		at++
		switch {
		case code == endOfOptions && (h.Version != 0 || h.Channel == 0):
			return at, nil
		case code != 0 && h.Version == 0: // The version comes first.
			return 0, ErrNotHandshake
		case code >= optionCount:
			h.Has |= OptUnknown
			return 0, errUnknownOption
		}
		option := Options(1) << code
		// The addressing method sets the discard window's length, so it may not follow it.
		if h.has(option) || option == OptAddressing && h.has(OptDiscardWindow) {
			return 0, ErrNotHandshake
		}
		size, ok := h.readOption(option, b[at:])
		if !ok {
			return 0, errTruncated
		}
		if h.Version == 0 {
			return 0, ErrNotHandshake
		}
		h.Has |= option
		at += size
	}
	return 0, errTruncated
}

func (h *Hello) readOption(option Options, b []byte) (size int, ok bool) {
	size = h.numberSize(option)
	if len(b) < size {
		return 0, false
	}
	var number uint64
	for _, digit := range b[:size] {
		number = number<<8 | uint64(digit)
	}
	switch option {
	case OptSwarmID, OptSupported:
		end := size + int(number)
		if len(b) < end {
			return 0, false
		}
		if option == OptSwarmID {
			h.SwarmID = b[size:end:end]
		} else {
			h.Supported = b[size:end:end]
		}
		return end, true
	case OptDiscardWindow:
		h.DiscardWindow = number
	case OptChunkSize:
		h.ChunkSize = uint32(number)
	default:
		*h.byteField(option) = uint8(number)
	}
	return size, true
}

// numberSize returns the length of the number after an option's code: its
// value, or the length of its value.
func (h *Hello) numberSize(option Options) int {
	switch option {
	case OptSwarmID:
		return 2
	case OptChunkSize:
		return 4
	case OptDiscardWindow:
		if a := h.addressing(); a == Bins32 || a == Chunks32 {
			return 4
		}
		return 8
	}
	return 1
}

// byteField returns the field of an option whose value is one byte.
func (h *Hello) byteField(option Options) *uint8 {
	switch option {
	case OptVersion:
		return &h.Version
	case OptMinVersion:
		return &h.MinVersion
	case OptMethod:
		return &h.Method
	case OptHashFunction:
		return &h.HashFunction
	case OptAlgorithm:
		return &h.Algorithm
	}
	return &h.Addressing
}

// Append writes the message, without the channel id that starts a datagram.
func (h Hello) Append(dst []byte) []byte {
	dst = binary.BigEndian.AppendUint32(append(dst, byte(Handshake)), h.Channel)
	for code := range byte(optionCount) {
		option := Options(1) << code
		if !h.has(option) {
			continue
		}
		var number uint64
		var value []byte
		switch option {
		case OptSwarmID:
			number, value = uint64(len(h.SwarmID)), h.SwarmID
		case OptSupported:
			number, value = uint64(len(h.Supported)), h.Supported
		case OptDiscardWindow:
			number = h.DiscardWindow
		case OptChunkSize:
			number = uint64(h.ChunkSize)
		default:
			number = uint64(*h.byteField(option))
		}
		dst = append(dst, code)
		for i := h.numberSize(option) - 1; i >= 0; i-- {
			dst = append(dst, byte(number>>(8*i)))
		}
		dst = append(dst, value...)
	}
	return append(dst, endOfOptions)
}

// supports reports whether the sender understands a type of message.
func (h Hello) supports(t Type) bool {
	if !h.has(OptSupported) {
		return true
	}
	return int(t/8) < len(h.Supported) && h.Supported[t/8]&(0x80>>(t%8)) != 0
}

func (h *Hello) has(option Options) bool { return h.Has&option != 0 }

func (h *Hello) addressing() uint8 {
	if h.has(OptAddressing) {
		return h.Addressing
	}
	return Chunks32
}
