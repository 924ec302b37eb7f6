package upstream

import (
	"bytes"
	"fmt"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/ntp"
	"github.com/bluenviron/gortsplib/v5/pkg/rtpreceiver"
	"github.com/pion/rtcp"
	"github.com/pion/rtp"
)

const (
	reportInterval = 5 * time.Second
	// Timestamps that go back further than pictures are reordered, or run so far ahead of the clock, have a new base.
	maxBack, maxAhead = 3 * time.Second, 10 * time.Second
	maxFrame          = 200 * time.Millisecond // and for so long a source's stragglers are dropped
	maxLost           = 1 << 10                // a wider gap in the numbers is a new base
)

// Packet is RTP whose sequence numbers and timestamps go on evenly, wherever the server begins anew.
type Packet struct {
	*rtp.Packet
	Track int
	Sent  time.Time // by the server's clock; zero until it has sent a report
	Lost  int       // packets before it
	Anew  bool      // it is from a new source, or has a new base
}

// run makes one run of RTP of all that comes for a track.
type run struct {
	Track
	index   int
	receive func(Packet)
	flaw    func(string)
	send    func(report []byte)
	udp     bool
	own     uint32 // the SSRC of our reports

	cipher  *cipher // of what comes
	garbled bool    // something has come that did not fit it

	bare   bool   // it is MPEG-TS without RTP
	rest   []byte // of a packet of that
	count  uint16 // of the RTP packets made of that
	since  time.Time
	warned bool

	receiver     *rtpreceiver.Receiver // of the present source; it puts datagrams in order
	report       *rtcp.SenderReport
	ssrc, former uint32
	heard        time.Time
	stamp        uint32 // the last to come, as the server has it
	last         uint16 // the last to be passed on, as the server has it

	// What we have passed on.
	sequence      uint16
	offset, front uint32        // what is added to timestamps; the furthest of them
	frontAt       time.Time     // when that came
	frame         time.Duration // the last step to it
}

func (r *run) duration(ticks uint32) time.Duration {
	return time.Duration(int32(ticks)) * time.Second / time.Duration(r.Clock)
}

func (r *run) ticks(d time.Duration) uint32 {
	return uint32(int64(d/time.Second)*int64(r.Clock) + int64(d%time.Second+time.Microsecond)*int64(r.Clock)/int64(time.Second))
}

func isRTCP(p []byte) bool {
	const first, last = 200, 204
	return len(p) > 1 && p[1] >= first && p[1] <= last
}

// open reports whether a packet is the server's, as far as SRTP can tell.
func (r *run) open(data []byte) ([]byte, bool) {
	plain, err := r.cipher.open(data)
	if err != nil && !r.garbled && r.receiver == nil {
		r.garbled = true
		r.flaw(fmt.Sprintf("track %d brings SRTP that does not fit its key", r.index+1))
	}
	return plain, err == nil
}

func (r *run) take(data []byte, reports bool, now time.Time) {
	const version = 2
	if len(data) == 0 {
		return
	}
	isRTP := data[0]>>6 == version
	if !reports && r.receiver == nil && r.MPEGTS() {
		r.bare = r.bare || data[0] == tsSync
	}
	pkt := &rtp.Packet{}
	switch {
	case r.bare && !reports:
		r.wrap(data, now)
	case reports || isRTP && isRTCP(data):
		r.takeReports(data, now)
	case isRTP && pkt.Unmarshal(data) == nil:
		if own, described := r.types[pkt.PayloadType]; described {
			pkt.PayloadType = own
			r.order(pkt, now)
		} else if !r.warned && r.receiver == nil && len(pkt.Payload) > 0 {
			r.warned = true
			r.flaw(fmt.Sprintf("track %d brings the payload type %d, which is not described", r.index+1, pkt.PayloadType))
		}
	}
}

// takeReports reads each packet by itself, as the others beside a report are often malformed.
func (r *run) takeReports(data []byte, now time.Time) {
	for h := (rtcp.Header{}); h.Unmarshal(data) == nil; {
		size := min(4*(int(h.Length)+1), len(data))
		if report := new(rtcp.SenderReport); h.Type == rtcp.TypeSenderReport && report.Unmarshal(data[:size]) == nil {
			r.report = report
			if r.receiver != nil {
				r.receiver.ProcessSenderReport(report, now)
			}
		}
		data = data[size:]
	}
}

// wrap puts bare MPEG-TS, which may be cut anywhere, in RTP that is stamped as it comes.
func (r *run) wrap(data []byte, now time.Time) {
	if r.since.IsZero() {
		r.since = now
	}
	if len(r.rest) > 0 {
		data = append(r.rest, data...)
	}
	for len(data) >= tsSize {
		size := 0
		for size < tsTogether*tsSize && size+tsSize <= len(data) && data[size] == tsSync {
			size += tsSize
		}
		if size > 0 {
			r.count++
			header := rtp.Header{Version: 2, PayloadType: r.Formats[0].PayloadType(), SequenceNumber: r.count, Timestamp: r.ticks(now.Sub(r.since))}
			r.order(&rtp.Packet{Header: header, Payload: data[:size:size]}, now)
		}
		data = data[max(size, 1):]
	}
	r.rest = bytes.Clone(data)
}

func (r *run) order(pkt *rtp.Packet, now time.Time) {
	quiet, step := now.Sub(r.heard), r.duration(pkt.Timestamp-r.stamp)
	other, leaps := pkt.SSRC != r.ssrc, step < -maxBack || step > quiet+maxAhead
	if other && pkt.SSRC == r.former && r.receiver != nil && quiet < maxFrame {
		return
	}
	anew := !r.heard.IsZero() && (other || leaps || r.receiver == nil)
	if anew {
		r.stop()
		r.former = r.ssrc
		if step < 0 || step > quiet+maxFrame {
			r.offset = r.front + r.ticks(max(now.Sub(r.frontAt), r.frame, time.Millisecond)) - pkt.Timestamp
		}
		if r.report != nil && r.duration(pkt.Timestamp-r.report.RTPTime).Abs() > maxBack {
			r.report = nil
		}
	} else if r.heard.IsZero() {
		r.sequence, r.front, r.frontAt, r.former = pkt.SequenceNumber-1, pkt.Timestamp, now, pkt.SSRC
	}
	if r.receiver == nil {
		r.start()
		r.last = pkt.SequenceNumber - 1
	}
	r.ssrc, r.stamp, r.heard = pkt.SSRC, pkt.Timestamp, now
	ready, _ := r.receiver.ProcessPacket2(pkt, now, true)
	for _, pkt := range ready {
		p := Packet{Packet: pkt, Track: r.index, Anew: anew}
		if missing := pkt.SequenceNumber - r.last - 1; missing < maxLost {
			p.Lost = int(missing)
		}
		r.pass(p, now)
	}
}

func (r *run) pass(p Packet, now time.Time) {
	if r.report != nil && r.report.SSRC == p.SSRC && r.report.NTPTime != 0 {
		p.Sent = ntp.Decode(r.report.NTPTime).Add(r.duration(p.Timestamp - r.report.RTPTime))
	}
	r.last = p.SequenceNumber
	r.sequence += uint16(1 + p.Lost)
	p.SequenceNumber, p.Timestamp = r.sequence, p.Timestamp+r.offset
	if step := r.duration(p.Timestamp - r.front); step > 0 {
		r.front, r.frontAt, r.frame = p.Timestamp, now, min(step, maxFrame)
	}
	r.receive(p)
}

func (r *run) start() {
	send, bare := r.send, r.bare
	r.receiver = &rtpreceiver.Receiver{
		ClockRate: r.Clock, LocalSSRC: r.own, UnrealiableTransport: r.udp, Period: reportInterval,
		WritePacketRTCP: func(report rtcp.Packet) {
			if raw, err := report.Marshal(); err == nil && !bare {
				send(raw)
			}
		},
	}
	_ = r.receiver.Initialize() // it fails only without a period
}

func (r *run) stop() {
	if r.receiver != nil {
		r.receiver.Close()
		r.receiver = nil
	}
}
