package web

import (
	"bytes"
	"encoding/gob"
	"testing"
	"time"
)

func FuzzWire(f *testing.F) {
	var asked, answered bytes.Buffer
	if err := gob.NewEncoder(&asked).Encode(ask{URI: "/0.ts", Listed: true, Last: sightingNote{Segments: make([]fingerprintNote, 20)}}); err != nil {
		f.Fatal(err)
	}
	if err := gob.NewEncoder(&answered).Encode(frame{Data: make([]byte, 2*maxFrameBytes)}); err != nil {
		f.Fatal(err)
	}
	f.Add(asked.Bytes())
	f.Add(answered.Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		if a, err := readAsk(bytes.NewReader(data), time.Now()); err == nil {
			if a.voucher.covers(&a.voucher); len(a.voucher.last.segments) > 2*vouchedAround+3 {
				t.Errorf("a voucher has %d segments", len(a.voucher.last.segments))
			}
		}
		if got, err := newFrameReader(bytes.NewReader(data)).read(); err == nil && len(got.Data) > maxFrameBytes {
			t.Errorf("a frame has %d bytes", len(got.Data))
		}
	})
}
