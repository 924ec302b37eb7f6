package rtsplab

import (
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"
)

var testTV = TVConfig{Channels: 2, BitRate: 400_000, KeyInterval: 2 * FrameTime, Seed: 1} // four packets a group

func TestTVCheckFindsEachFault(t *testing.T) {
	c := newTVChannel("/one", 7, testTV)
	const resume = 1000
	for name, tc := range map[string]struct {
		numbers []uint64
		spoil   func(*rtp.Packet) // the last packet
		shift   time.Duration
		want    string
	}{
		"whole":           {numbers: []uint64{4, 5, 6, 7, 8}},
		"resumed":         {numbers: []uint64{4, 5, resume, 4, 5, 6}},
		"no key frame":    {numbers: []uint64{2}, want: "key frame"},
		"resumed inside":  {numbers: []uint64{4, 5, resume, 6}, want: "key frame"},
		"resumed further": {numbers: []uint64{4, 5, resume, 8}, want: "6 to 7 never came"},
		"gap":             {numbers: []uint64{0, 2}, want: "never came"},
		"repeat":          {numbers: []uint64{0, 1, 1}, want: "came after"},
		"not shifted":     {numbers: []uint64{0}, shift: time.Hour, want: "old"},
		"byte":            {numbers: []uint64{0}, spoil: func(p *rtp.Packet) { p.Payload[99]++ }, want: "wrong bytes"},
		"short":           {numbers: []uint64{0}, spoil: func(p *rtp.Packet) { p.Payload = nil }, want: "not the channel's"},
		"sequence":        {numbers: []uint64{0, 1}, spoil: func(p *rtp.Packet) { p.SequenceNumber++ }, want: "sequence"},
		"timestamp":       {numbers: []uint64{0, 1}, spoil: func(p *rtp.Packet) { p.Timestamp++ }, want: "timestamp"},
	} {
		k := tvCheck{channel: c, sample: 1, shift: tc.shift}
		var sequence uint16
		var offset uint32
		for i, n := range tc.numbers {
			if n == resume {
				k.resuming, offset = true, 10*FrameTicks
				continue
			}
			sequence++
			p := rtp.Packet{Payload: c.payload(nil, n), Header: rtp.Header{
				Version: 2, PayloadType: c.payloadType(), Marker: c.endsFrame(n), SequenceNumber: sequence, Timestamp: offset + c.timestamp(n),
			}}
			if tc.spoil != nil && i == len(tc.numbers)-1 {
				tc.spoil(&p)
			}
			raw, err := p.Marshal()
			if err != nil {
				t.Fatal(err)
			}
			k.take(raw)
		}
		harmed := k.counts.Missing+k.counts.Corrupt > 0
		if harmed != (tc.want != "") || harmed && !strings.Contains(k.fault.Error(), tc.want) {
			t.Errorf("%s: %+v, %v", name, k.counts, k.fault)
		}
	}
}

func TestTVOriginSendsItsChannelsAndCountsSessions(t *testing.T) {
	origin, err := StartTVOrigin(testTV)
	if err != nil {
		t.Fatal(err)
	}
	defer origin.Close()
	for _, c := range origin.Channels {
		v, err := Tune(t.Context(), Tuning{Base: origin.URL(), Channel: c, AnyStart: true})
		if err != nil {
			t.Fatal(err)
		}
		defer v.Close()
		const packets = 12
		err = v.Play()
		for i := 0; i < packets && err == nil; i++ {
			err = v.Next()
		}
		if got := v.Counts(); err != nil || got.Received < packets || v.Fault() != nil {
			t.Errorf("%s: %+v, %v, %v", c.Path, got, v.Fault(), err)
		}
	}
	if got := origin.Sessions(); got != len(origin.Channels) {
		t.Errorf("%d sessions", got)
	}
}
