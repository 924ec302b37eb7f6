package record

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/pion/rtp"

	"slwcache/internal/cache"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/timeline"
)

const (
	group     = 10 // frames, of one packet each
	frameTime = 40 * time.Millisecond
)

// studio is a recorder of H.264 in a cache of its own, all of which must be given back.
type studio struct {
	*Recorder
	cache    *cache.Cache
	timeline *Timeline
	failures []error
}

func newStudio(t *testing.T, memory int64) *studio {
	t.Helper()
	c, err := cache.Open(memory)
	if err != nil {
		t.Fatal(err)
	}
	account := c.Account()
	s := &studio{cache: c, timeline: timeline.New[*Media](timeline.NewPool(c, timeline.Config{}).NewChannel(account, "/", 0), 0, timeline.Options{Live: true})}
	s.Recorder = New(Config{
		Tracks: TracksOf([]*description.Media{{Formats: []format.Format{&format.H264{}}}}), Timeline: s.timeline, Account: account, Worth: cache.Live, Splices: true,
		OnBegin: func() {}, OnClose: func(_ *Segment, _ int, err error) { s.failures = append(s.failures, err) },
	})
	t.Cleanup(func() {
		s.End()
		s.Close()
		s.timeline.Discard()
		if c.Held() != 0 || c.InTransit() != 0 {
			t.Errorf("%d bytes are still held, and %d in transit", c.Held(), c.InTransit())
		}
		c.Close()
	})
	s.Reset(false)
	s.Begin(0)
	return s
}

func frame(n, size int) *rtp.Packet {
	payload := append([]byte{0x41, byte(n)}, make([]byte, size)...)
	if n%group == 0 {
		payload[0] = 0x65
	}
	return &rtp.Packet{Header: rtp.Header{Version: 2, Timestamp: uint32(n * 3600), SequenceNumber: uint16(n), Marker: true}, Payload: payload}
}

func positionOf(frame int) time.Duration { return time.Hour + time.Duration(frame)*frameTime }

func (s *studio) record(frames, size int) {
	for n := range frames {
		s.Receive(0, frame(n, size), positionOf(n), time.Time{})
	}
}

func TestClosedSegmentIsOnTheHeapOnceAndOnlyWhilePinned(t *testing.T) {
	s := newStudio(t, 1<<20)
	s.record(3*group, 1000)
	first, open := s.timeline.Numbered(0), s.cache.InTransit()
	if packets, _ := first.Media.View(); packets != nil || s.cache.Held() < 2*group*1000 {
		t.Fatalf("%d bytes are on the heap, and %d held", len(packets), s.cache.Held())
	}
	for range 2 {
		if !Pin(first) {
			t.Fatal("it cannot be pinned")
		}
	}
	s.timeline.Forget(first.End())
	packets, whole := first.Media.View()
	if got := s.cache.InTransit() - open; !whole || got != int64(len(packets)) {
		t.Errorf("two readers of %d bytes cost %d", len(packets), got)
	}
	n := 0
	for _, p := range packets.All() {
		if !bytes.Equal(p.Payload(), frame(n, 1000).Payload) || p.At() != positionOf(n) {
			t.Errorf("frame %d has changed", n)
		}
		n++
	}
	Unpin(first)
	Unpin(first)
	if n != group || Pin(first) {
		t.Errorf("it had %d frames, or outlasts its readers and its eviction", n)
	}
}

func TestLongGroupIsCutToFitASmallCache(t *testing.T) {
	s := newStudio(t, 200_000)
	s.record(2*group, 20_000)
	if err := errors.Join(s.failures...); err != nil || s.Count() < 6 || s.cache.Held() > 200_000 {
		t.Errorf("%d segments, %d bytes held: %v", s.Count(), s.cache.Held(), err)
	}
}

func TestSegmentThatCannotBeStoredIsReportedAndLeavesNoHole(t *testing.T) {
	s := newStudio(t, 50_000)
	s.record(group+1, 10)
	s.Receive(0, frame(group+1, 30_000), positionOf(group+1), time.Time{})
	s.End()
	if err := errors.Join(s.failures...); !errors.Is(err, cache.ErrTooLarge) || s.timeline.Last() != nil {
		t.Errorf("got %v, and it holds %+v", err, s.timeline.Last())
	}
}

func TestEndOfASessionCutsNoPictureInTwo(t *testing.T) {
	s := newStudio(t, 1<<20)
	for n := range 5 {
		pkt := frame(n, 0)
		pkt.Marker = n < 3 // so only the next timestamp shows that frame 3 is whole
		s.Receive(0, pkt, positionOf(n), time.Time{})
	}
	if got := s.End(); got != positionOf(3) {
		t.Errorf("it has recorded up to %v, want frame 3", got)
	}
}

func TestPayloadIsFoundInTheStore(t *testing.T) {
	s := newStudio(t, 1<<20)
	s.record(5*group, 10)
	if key, at := FindPayload(s.timeline, frame(13, 10).Payload, positionOf(45), time.Minute); key != s.timeline.Numbered(1) || at != positionOf(13) {
		t.Errorf("found at %v, after %+v", at, key)
	}
	if key, _ := FindPayload(s.timeline, frame(13, 10).Payload, positionOf(45), time.Second); key != nil {
		t.Error("found too far away")
	}
}

func TestLeadInHasNoVideoBeforeTheKeyFrame(t *testing.T) {
	unit := func(head ...byte) []byte { return append(head, make([]byte, mpegts.PacketSize-len(head))...) }
	table, video, key := unit(0x47, 0x40, 0, 0x10), unit(0x47, 1, 0, 0x10), unit(0x47, 0x41, 0, 0x30, 1, 0x40, 0, 0, 1, 0xe0)
	var packets Packets
	for _, payload := range [][]byte{slices.Concat(video, table), slices.Concat(video, key, video), video} {
		packets, _ = packets.add(0, &rtp.Packet{Payload: payload}, 0, 0, 0)
	}
	before := bytes.Clone(packets)
	var pids []uint16
	for _, p := range packets.LeadIn(0).All() {
		for _, unit := range mpegts.Packets(p.Payload()) {
			pids = append(pids, unit.PID())
		}
	}
	if !slices.Equal(pids, []uint16{0x1fff, 0, 0x1fff, 0x100, 0x100}) || !bytes.Equal(packets, before) {
		t.Errorf("got %x, or other viewers' packets have changed", pids)
	}
}

// FuzzRelay has a peer send any bytes. What is recorded of them must be packets that it did send.
func FuzzRelay(f *testing.F) {
	padded := &rtp.Packet{Header: rtp.Header{Version: 2, Marker: true, Padding: true, PaddingSize: 2, CSRC: []uint32{4}}, Payload: []byte{0x65, 0x88}}
	_ = padded.SetExtension(1, []byte{0xaa})
	for _, pkt := range []*rtp.Packet{frame(0, 3), padded} {
		packets, _ := Packets(nil).add(0, pkt, time.Hour, 7, 1)
		f.Add([]byte(packets))
		f.Add([]byte(packets[:len(packets)-1]))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		s := newStudio(t, 1<<20)
		s.Reset(true)
		if err := s.Relay(data, []time.Duration{0}, 0); err != nil && !errors.Is(err, ErrMalformed) {
			t.Fatal(err)
		}
		if last, _ := s.Last(); last != nil {
			var pkt rtp.Packet
			if err := pkt.Unmarshal(last.RTP()); err != nil || !bytes.Equal(last.Payload(), pkt.Payload) || !bytes.Contains(data, pkt.Payload) {
				t.Fatalf("it has recorded %x: %v", last, err)
			}
		}
	})
}
