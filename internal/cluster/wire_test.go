package cluster

import (
	"bytes"
	"reflect"
	"strings"
	"testing"

	"slwcache/internal/policy/labels"
)

func sampleMessages() []message {
	advert := labels.Report{Run: labels.Run{Number: 7, Members: 9}, Label: labels.None, Previous: labels.None, Fraction: 1.5, Near: []int{1000, 0}}
	choice := advert
	choice.Stage, choice.Label, choice.Grants = labels.Choice, 1, []int{1, labels.None}
	return []message{
		{kind: kindAsk, from: "a", boot: 1, report: advert},
		{kind: kindReport, from: "a", boot: 2, report: choice},
		{kind: kindAck, from: "a", boot: 3, report: choice, versions: [frontCount]uint32{1, 2, 3}},
		{kind: kindWindows, from: "a", front: 2, windows: windows{4, []byte("state")}},
		{kind: kindResend, from: "a", front: 1},
		{kind: kindFarewell, from: "a", boot: 4},
	}
}

func TestMessagesSurviveTheWire(t *testing.T) {
	for _, m := range sampleMessages() {
		if got, err := decodeMessage(m.encode()); err != nil || !reflect.DeepEqual(got, m) {
			t.Errorf("%+v became %+v: %v", m, got, err)
		}
	}
	if _, err := decodeMessage(message{kind: kindWindows, from: "a", windows: windows{1, make([]byte, maxAnnounce+1)}}.encode()); err == nil {
		t.Error("took windows over the limit")
	}
	if size := AckSize(strings.Repeat("n", MaxName), MaxLabels); size > maxDatagram/2 {
		t.Errorf("the largest answer to a probe, %d bytes, leaves little room for gossip", size)
	}
}

// Whatever a decoder takes must encode to the same bytes.
func FuzzDecoders(f *testing.F) {
	for _, m := range sampleMessages() {
		f.Add(m.encode())
	}
	f.Add(meta{boot: 1, k: 6, fronts: 5}.encode())
	f.Add(newHello(forGossip, "a", "b").encode())
	f.Fuzz(func(t *testing.T, b []byte) {
		if m, err := decodeMessage(b); err == nil && !bytes.Equal(m.encode(), b) {
			t.Errorf("message %+v", m)
		}
		if m, err := decodeMeta(b); err == nil && !bytes.Equal(m.encode(), b) {
			t.Errorf("meta %+v", m)
		}
		r := bytes.NewReader(b)
		if h, err := readHello(r); err == nil && !bytes.Equal(h.encode(), b[:len(b)-r.Len()]) {
			t.Errorf("hello %+v", h)
		}
	})
}
