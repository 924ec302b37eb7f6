package rtsp

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/ntp"
	"github.com/pion/rtcp"

	"slwcache/internal/media/mpegts"
	"slwcache/internal/rtsp/record"
)

// output is one track as one viewer gets it.
type output struct {
	url       string
	channel   byte // interleaved; RTCP's is the next
	rtp, rtcp netip.AddrPort
	bare      bool // its payloads go without RTP, and it has no RTCP

	splicer *mpegts.Splicer // for an origin's MPEG-TS

	ssrc, base      uint32
	sequence        uint16 // the next
	packets, octets uint32
}

func newOutput(url string) *output {
	// Some players take the top bit of these for a sign.
	return &output{url: url, ssrc: rand.Uint32(), base: rand.Uint32() >> 2, sequence: uint16(rand.Uint32()) >> 1}
}

// The sizes of an interleaved frame's header, and of the least one of RTP.
const frameHead, rtpHead = 4, 12

// batch has room for the largest frame after batchBytes.
type batch [batchBytes + frameHead + math.MaxUint16]byte

var batches = sync.Pool{New: func() any { return new(batch) }}

// sender writes to one viewer, from one PLAY until the next request. Over TCP, all that is due goes in one write.
type sender struct {
	*viewer
	scale    float64
	wall     time.Time // when the viewer's timestamps were at out
	out      time.Duration
	sent     time.Duration   // the position of the last packet
	skews    []time.Duration // by track, or nil
	floor    time.Duration   // where backward play ends, or 0
	reported time.Time
	over     bool

	buffer  *batch // nil between batches
	length  int
	bytes   uint64    // of RTP, since the last flush
	renewed time.Time // the deadline for writes
	err     error
}

// frame adds an interleaved frame to the batch, and returns its content.
func (r *sender) frame(channel byte, parts ...[]byte) []byte {
	if r.length > batchBytes {
		r.flush()
	}
	if r.buffer == nil {
		r.buffer, _ = batches.Get().(*batch)
	}
	out := r.buffer[r.length:][:frameHead]
	out[0], out[1] = '$', channel
	for _, part := range parts {
		out = append(out, part...)
	}
	binary.BigEndian.PutUint16(out[2:], uint16(len(out)-frameHead))
	if r.tcp != nil {
		r.length += len(out)
	}
	return out[frameHead:]
}

func (r *sender) flush() {
	r.position.Store(int64(r.sent))
	r.served.Add(r.bytes)
	if r.length > 0 && r.err == nil {
		tcp := r.tcp
		if own, ok := tcp.(*conn); ok {
			tcp = own.Conn
		}
		if timeout := r.p.cfg.ClientTimeout; time.Since(r.renewed) > timeout/16 { // moving a timer at each write is dear
			r.renewed = time.Now()
			_ = tcp.SetWriteDeadline(r.renewed.Add(timeout)) // a closed connection fails the write too
		}
		_, r.err = tcp.Write(r.buffer[:r.length])
	}
	if r.buffer != nil {
		batches.Put(r.buffer)
	}
	r.buffer, r.length, r.bytes = nil, 0, 0
}

// send sends a recorded packet.
func (r *sender) send(o *output, pkt record.Packet, stamp uint32) {
	raw, payload := pkt.RTP(), pkt.Payload()
	start := len(raw)
	if payload != nil {
		start = cap(raw) - cap(payload)
	}
	r.sendRTP(o, stamp, raw[:start], payload, raw[start+len(payload):], o.splicer)
}

// sendTS sends packets that are spliced already, on the lead track.
func (r *sender) sendTS(packets []byte, at time.Duration) {
	const version2 = 0x80
	lead := r.tracks.Lead
	header := [rtpHead]byte{version2, r.stream.Desc.Medias[lead].Formats[0].PayloadType()}
	r.sendRTP(r.outputs[lead], uint32(r.tracks.LeadClock().Ticks(at)), header[:], packets, nil, nil)
}

// sendRTP sends a packet under the viewer's own numbers.
func (r *sender) sendRTP(o *output, stamp uint32, header, payload, padding []byte, splicer *mpegts.Splicer) {
	if o.bare {
		header, padding = nil, nil
	}
	out := r.frame(o.channel, header, payload, padding)
	if !o.bare {
		binary.BigEndian.PutUint16(out[2:], o.sequence)
		binary.BigEndian.PutUint32(out[4:], o.base+stamp)
		binary.BigEndian.PutUint32(out[8:], o.ssrc)
	}
	if splicer != nil {
		splicer.Edit(out[len(header):][:len(payload)])
	}
	o.sequence++
	o.packets++
	o.octets += uint32(len(payload))
	r.bytes += uint64(len(out))
	if r.tcp == nil {
		_, _ = r.p.ports.rtp.WriteToUDPAddrPort(out, o.rtp) // as any datagram, it may be lost
	}
}

// report sends each track's sender report, with a goodbye if it is the last.
func (r *sender) report(now time.Time, last bool) {
	media := r.out + now.Sub(r.wall)
	for track, o := range r.outputs {
		if o == nil || o.bare {
			continue
		}
		sampled := now
		if r.skews != nil {
			sampled = now.Add(r.skews[track])
		}
		packets := []rtcp.Packet{
			&rtcp.SenderReport{
				SSRC: o.ssrc, NTPTime: ntp.Encode(sampled), RTPTime: o.base + uint32(r.tracks.Clocks[track].Ticks(media)),
				PacketCount: o.packets, OctetCount: o.octets,
			},
			rtcp.NewCNAMESourceDescription(o.ssrc, r.name),
		}
		if last {
			packets = append(packets, &rtcp.Goodbye{Sources: []uint32{o.ssrc}})
		}
		if raw, err := rtcp.Marshal(packets); err == nil && r.tcp != nil {
			r.frame(o.channel+1, raw)
		} else if err == nil {
			_, _ = r.p.ports.rtcp.WriteToUDPAddrPort(raw, o.rtcp)
		}
	}
}
