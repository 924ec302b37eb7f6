package ppspp

import "errors"

// maxReplyParts is the most datagrams that one chunk and its proof may take.
const maxReplyParts = 4

// errTooLarge means that a reply does not fit maxReplyParts datagrams.
var errTooLarge = errors.New("ppspp: the reply does not fit the datagrams allowed")

// Reply is a chunk with its proof, ready to send. Its zero value is ready for
// use, and filling it again reuses its memory.
type Reply struct {
	// Parts are datagram payloads without the channel id. DATA ends the last.
	Parts [][]byte
	// TimeOffset is where DATA's time lies in the last part.
	TimeOffset int

	buf []byte
}

// pack fills dst with messages, which end in a DATA, in as few datagrams of
// maxPayload bytes as their order allows. A SIGNED_INTEGRITY stays with the
// root before it, since libswift pairs it with the last hash that it read.
func (f Format) pack(dst *Reply, messages []Message, maxPayload int) error {
	dst.Parts, dst.buf = dst.Parts[:0], dst.buf[:0]
	if len(messages) == 0 || messages[len(messages)-1].Type != Data {
		return errors.New("ppspp: a reply has to end in DATA")
	}
	room := maxPayload - ChannelIDSize
	var starts [maxReplyParts + 1]int
	part, unit := 0, 0 // unit is the last place where a datagram may end
	for i := range messages {
		if messages[i].Type != SignedIntegrity {
			unit = len(dst.buf)
		}
		dst.buf = f.Append(dst.buf, messages[i])
		if len(dst.buf)-starts[part] <= room {
			continue
		}
		part++
		if part == maxReplyParts || len(dst.buf)-unit > room {
			return errTooLarge
		}
		starts[part] = unit
	}
	starts[part+1] = len(dst.buf)
	for i := range part + 1 {
		dst.Parts = append(dst.Parts, dst.buf[starts[i]:starts[i+1]:starts[i+1]])
	}
	dst.TimeOffset = unit - starts[part] + 1 + f.SpecSize()
	return nil
}
