package ppspplab

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/ppspp"
)

const (

	// fileTail is the size of a file's last piece.
	fileTail = 333
	// ntpEpoch is the Unix epoch in NTP's seconds.
	ntpEpoch = 2208988800
)

var addressingOption = map[lab.Addressing]uint8{
	lab.Chunks32: ppspp.Chunks32, lab.Chunks64: ppspp.Chunks64, lab.Bins32: ppspp.Bins32, lab.Bins64: ppspp.Bins64,
}

// Origin has a swarm's pieces, and makes the datagrams of the peer that serves
// them. It is not safe for concurrent use, but for Format, Opening and what
// viewers check their pieces against.
type Origin struct {
	lab.Stream
	seed    uint64
	pieces  uint64 // of a file
	params  ppspp.Params
	opening ppspp.Hello

	publisher *ppspp.Publisher
	published uint64
	reply     ppspp.Reply
}

// NewOrigin makes a swarm's key. A file has so many pieces; a live stream has none until Publish.
func NewOrigin(kind lab.Stream, seed, pieces uint64) (_ *Origin, err error) {
	addressing, ok := addressingOption[kind.Addressing]
	if !ok {
		return nil, fmt.Errorf("unknown addressing %d", kind.Addressing)
	}
	o := &Origin{Stream: kind, seed: seed}
	if kind.Static {
		o.pieces, o.published = pieces, pieces
		var file []byte
		var buf [chunkSize]byte
		for n := range pieces {
			file = append(file, o.content(&buf, n)...)
		}
		o.publisher, err = ppspp.NewStatic(file, ppspp.StaticConfig{Libswift: kind.Libswift, Addressing: addressing})
	} else {
		o.publisher, err = ppspp.NewLive(ppspp.LiveConfig{
			Algorithm: kind.Algorithm, Libswift: kind.Libswift, GroupSize: kind.GroupSize, Addressing: addressing,
		})
	}
	if err != nil {
		return nil, err
	}
	o.params, o.opening = o.publisher.Params(), o.publisher.Hello(0, true)
	return o, nil
}

// Format is that of the swarm's messages.
func (o *Origin) Format() ppspp.Format { return o.params.Format }

// content makes a piece from the seed alone, so that a viewer can check it
// without trusting any hash that it was sent.
func (o *Origin) content(buf *[chunkSize]byte, number uint64) []byte {
	rng := rand.NewPCG(o.seed, number)
	for i := 0; i < chunkSize; i += 8 {
		binary.LittleEndian.PutUint64(buf[i:], rng.Uint64())
	}
	if o.Static && number == o.pieces-1 {
		return buf[:fileTail]
	}
	return buf[:]
}

// Publish signs groups until there are at least so many pieces.
func (o *Origin) Publish(pieces uint64) error {
	for o.published < pieces {
		chunks := make([][]byte, o.publisher.GroupSize())
		for i := range chunks {
			chunks[i] = o.content(new([chunkSize]byte), o.published+uint64(i))
		}
		if err := o.publisher.AddGroup(o.published, chunks, o.signingTime(time.Now())); err != nil {
			return err
		}
		o.published += uint64(len(chunks))
	}
	return nil
}

// Datagram starts a payload for a channel, in buf if it has room.
func Datagram(buf []byte, channel uint32) []byte {
	return binary.BigEndian.AppendUint32(buf[:0], channel)
}

func (o *Origin) hello(viewerID uint32) ppspp.Hello {
	h := o.opening
	h.Channel = viewerID
	return h
}

// Opening is the datagram with which a viewer opens a channel.
func (o *Origin) Opening(viewerID uint32) []byte { return o.hello(viewerID).Append(Datagram(nil, 0)) }

// Welcome answers an Opening, and offers what has been published.
func (o *Origin) Welcome(viewerID, sourceID uint32) []byte {
	return o.appendHave(o.publisher.Hello(sourceID, false).Append(Datagram(nil, viewerID)))
}

func (o *Origin) appendHave(dst []byte) []byte {
	if o.published == 0 {
		return dst
	}
	return o.Format().AppendRange(dst, ppspp.Have, ppspp.Range{Last: o.published - 1})
}

// Piece returns the datagram that carries a piece and its whole proof, and the
// offset of its time of sending. It is for swarms whose proofs fit in one.
func (o *Origin) Piece(viewerID uint32, number uint64) (payload []byte, timeAt int, err error) {
	if err := o.publisher.Reply(&o.reply, number, nil, ppspp.MaxPayload); err != nil {
		return nil, 0, fmt.Errorf("piece %d: %w", number, err)
	}
	return append(Datagram(nil, viewerID), o.reply.Parts[0]...), ppspp.ChannelIDSize + o.reply.TimeOffset, nil
}

// Verify returns the number of the piece in a datagram, if that is what Piece
// makes, in every byte but the time.
func (o *Origin) Verify(viewerID uint32, payload []byte) (uint64, error) {
	messages, err := ppspp.Parse(nil, payload, o.Format())
	if err != nil || len(messages) == 0 {
		return 0, cmp.Or(err, fmt.Errorf("channel %#x got an empty reply", viewerID))
	}
	number := messages[len(messages)-1].Range.First
	want, timeAt, err := o.Piece(viewerID, number)
	if err != nil {
		return 0, err
	}
	if len(payload) == len(want) {
		copy(want[timeAt:timeAt+8], payload[timeAt:])
	}
	if !bytes.Equal(payload, want) {
		return 0, fmt.Errorf("the reply for piece %d differs from the source's", number)
	}
	return number, nil
}

func (o *Origin) signingTime(t time.Time) uint64 {
	if o.Libswift {
		return uint64(t.UnixMicro())
	}
	return uint64(t.Unix()+ntpEpoch)<<32 | uint64(t.Nanosecond())<<32/uint64(time.Second)
}
