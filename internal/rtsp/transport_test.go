package rtsp

import (
	"testing"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/headers"
)

func FuzzTransport(f *testing.F) {
	f.Add("MP2T/RTP/TCP;unicast;interleaved=0-0,RAW/RAW/UDP;client_port=4")
	f.Add("RTP/AVP;multicast, rtp/avp;client_port=4-5;mode=\"PLAY\"")
	f.Fuzz(func(t *testing.T, list string) {
		o, err := chooseTransport(base.HeaderValue{list})
		if err != nil {
			return
		}
		var passed headers.Transports
		if err := passed.Unmarshal(o.Marshal()); err != nil || len(passed) != 1 || passed[0].Protocol != o.Protocol {
			t.Fatalf("%q is passed on as %q: %v", list, o.Marshal(), err)
		}
	})
}
