package bpf

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"slwcache/pieces"
)

func TestAnswersOnEveryKindOfLink(t *testing.T) {
	vlan, outer := Tag{Type: 0x8100, Control: 0xa00a}, Tag{Type: 0x88a8, Control: 300}
	for _, legacy := range []bool{false, true} {
		r := newRig(t, Options{Answer: true, Legacy: legacy})
		r.hold(span(10, 17)...)
		for _, w := range []route{plain4, plain6, plain4.tagged(vlan), plain6.tagged(vlan), plain4.tagged(outer, vlan), plain6.tagged(vlan, vlan)} {
			check(t, r.SetFlow(w.flow(Answer)))
			sent := w.up(have(0, 9), ack(9), request(10, 17))
			o := r.send(r.viewer, sent)
			w.wantReplies(t, o.atViewer, span(10, 17)...)
			wantFrames(t, o.atPeer, w.up(have(0, 9), ack(9), cancel(10, 17)))
			wantEvent(t, o.events, Event{FromLAN: true, Cookie: cookie, Frame: sent, Served: [2]uint64{0xff}})

			sent = w.up(request(10, 11))
			o = r.send(r.viewer, sent)
			w.wantReplies(t, o.atViewer, 10, 11)
			wantFrames(t, o.atPeer)
			wantEvent(t, o.events, Event{FromLAN: true, Cookie: cookie, Frame: sent, Served: [2]uint64{0b11}})

			sent = w.down(part(18).Data)
			o = r.send(r.peer, sent)
			wantFrames(t, o.atViewer, sent)
			wantEvent(t, o.events, Event{Cookie: cookie, Frame: sent})

			r.ToViewer(lanIndex, sent)
			r.ToPeer(lanIndex, w.up(request(10, 10)))
			r.Flush()
			o = r.settle()
			wantFrames(t, o.atViewer, sent)
			wantFrames(t, o.atPeer, w.up(request(10, 10)))
			if len(o.events) != 0 {
				t.Fatalf("our own frames came back: %+v", o.events)
			}
			check(t, r.DeleteFlow(w.flow(Answer)))
		}
		if c := r.Counters(); c != (Counters{Answered: 6 * 10}) {
			t.Errorf("counters %+v", c)
		}
	}
}

func TestRanges(t *testing.T) {
	r := newRig(t, Options{Answer: true})
	check(t, r.SetFlow(plain4.flow(Answer)))
	r.hold(1, 2, 4, math.MaxUint32)
	r.hold(span(100, 299)...)
	others := slices.Concat(
		ranged(4, 0, 31), make([]byte, 20), ranged(7, 0, 31), make([]byte, 72), cancel(7, 7),
		[]byte{5, 8, 8, 8, 8, 8, 8}, []byte{6, 10, 11}, []byte{12}, bytes.Repeat([]byte{8}, 18), []byte{13, 0, 3, 8, 8, 8})
	data := append(ranged(1, 3, 3), bytes.Repeat([]byte{8}, 1032)...)
	all := [2]uint64{math.MaxUint64, math.MaxUint64}
	for _, c := range []struct {
		name         string
		sent, passed []byte // passed is nil if it is taken, and empty if nothing is left of it
		replies      []uint64
		served       [2]uint64
	}{
		{"one, in a padded frame", request(1, 1), []byte{}, []uint64{1}, [2]uint64{1}},
		{"the last number", request(math.MaxUint32, math.MaxUint32), []byte{}, []uint64{math.MaxUint32}, [2]uint64{1}},
		{"two requests", append(request(4, 4), request(1, 2)...), []byte{}, []uint64{4, 1, 2}, [2]uint64{7}},
		{"before a HAVE", append(request(4, 4), have(1, 2)...), append(cancel(4, 4), have(1, 2)...), []uint64{4}, [2]uint64{1}},
		{"after a missed request", append(request(3, 3), request(4, 4)...), nil, []uint64{4}, [2]uint64{0b10}},
		{"after a missed piece", request(3, 4), nil, []uint64{4}, [2]uint64{0b10}},
		{"among every other message", slices.Concat(others, request(2, 2), data), slices.Concat(others, cancel(2, 2), data), []uint64{2}, [2]uint64{1}},
		{"as wide as may be", request(100, 227), []byte{}, span(100, 227), all},
		{"wider", request(100, 228), nil, span(100, 227), all},
		{"everything", request(0, math.MaxUint32), nil, append([]uint64{1, 2, 4}, span(100, 127)...), [2]uint64{0b10110, math.MaxUint64 &^ (1<<36 - 1)}},
		{"a miss", request(3, 3), nil, nil, [2]uint64{}},
		{"partly held", append(request(2, 2), request(3, 5)...), nil, []uint64{2, 4}, [2]uint64{0b101}},
		{"too many messages", append(bytes.Repeat(have(1, 1), 64), request(1, 1)...), nil, nil, [2]uint64{}},
	} {
		t.Log(c.name)
		o := r.send(r.viewer, plain4.up(c.sent))
		plain4.wantReplies(t, o.atViewer, c.replies...)
		wantEvent(t, o.events, Event{FromLAN: true, Taken: c.passed == nil, Cookie: cookie, Frame: plain4.up(c.sent), Served: c.served})
		if len(c.passed) == 0 {
			wantFrames(t, o.atPeer)
		} else {
			wantFrames(t, o.atPeer, plain4.up(c.passed))
		}
	}
}

func TestAddressing(t *testing.T) {
	const far = 1 << 40
	r := newRig(t, Options{Answer: true})
	r.hold(4, 5, 6, 7, far, far+1)
	be := binary.BigEndian
	for _, c := range []struct {
		addressing uint8
		spec       []byte
		replies    []uint64
	}{
		{0, be.AppendUint32(nil, 11), span(4, 7)},
		{0, be.AppendUint32(nil, 10), span(5, 5)},
		{3, be.AppendUint64(nil, 2*far+1), span(far, far+1)},
		{4, be.AppendUint64(be.AppendUint64(nil, far), far+1), span(far, far+1)},
		{1, be.AppendUint64(be.AppendUint64(nil, 4), 7), nil}, // bytes, not chunks
	} {
		f := plain6.flow(Answer)
		f.Addressing = c.addressing
		check(t, r.SetFlow(f))
		o := r.send(r.viewer, plain6.up([]byte{3}, c.spec, []byte{8}, c.spec))
		plain6.wantReplies(t, o.atViewer, c.replies...)
		if c.replies == nil {
			wantFrames(t, o.atPeer)
		} else {
			wantFrames(t, o.atPeer, plain6.up([]byte{3}, c.spec, []byte{9}, c.spec))
		}
	}
}

func TestRequestWithoutChecksum(t *testing.T) {
	r := newRig(t, Options{Answer: true})
	check(t, r.SetFlow(plain4.flow(Answer)))
	r.hold(1)
	sent, passed := plain4.up(ack(0), request(1, 1)), plain4.up(ack(0), cancel(1, 1))
	clear(sent[40:42])
	clear(passed[40:42])
	o := r.send(r.viewer, sent)
	plain4.wantReplies(t, o.atViewer, 1)
	wantFrames(t, o.atPeer, passed)
}

func TestADamagedRequestIsNotAnswered(t *testing.T) {
	r := newRig(t, Options{Answer: true})
	r.hold(1)
	for _, w := range []route{plain4, plain6} {
		check(t, r.SetFlow(w.flow(Answer)))
		// The checksum is summed in blocks of 512 bytes.
		for _, size := range []int{1, 2, 3, 4, 488, 489, 490, 1400} {
			certificate := append([]byte{13, byte(size >> 8), byte(size)}, bytes.Repeat([]byte{0xfe}, size)...)
			frame := w.up(request(1, 1), certificate)
			w.wantReplies(t, r.send(r.viewer, frame).atViewer, 1)
			frame[bytes.LastIndexByte(frame, 0xfe)]++
			o := r.send(r.viewer, frame)
			w.wantReplies(t, o.atViewer)
			wantEvent(t, o.events, Event{FromLAN: true, Taken: true, Cookie: cookie, Frame: frame})
		}
	}
}

func TestRepliesOfSeveralDatagramsAndTheMTU(t *testing.T) {
	r := newRig(t, Options{Answer: true})
	check(t, r.SetFlow(plain4.flow(Answer)))
	parts := []pieces.Part{{Data: bytes.Repeat([]byte{1}, 1468)}, {Data: []byte{2, 3, 4}}, {Data: []byte{5}}, part(1)}
	r.Store().Put(pieces.ID{Channel: channel, Number: 1}, parts)
	r.Store().Put(pieces.ID{Channel: channel, Number: 2}, []pieces.Part{{Data: make([]byte, 1469)}})

	o := r.send(r.viewer, plain4.up(request(1, 2)))
	wantEvent(t, o.events, Event{FromLAN: true, Taken: true, Cookie: cookie, Frame: plain4.up(request(1, 2)), Served: [2]uint64{1}})
	if len(o.atViewer) != len(parts) {
		t.Fatalf("%d datagrams, want %d", len(o.atViewer), len(parts))
	}
	for i, p := range parts {
		wantFrames(t, o.atViewer[i:i+1], plain4.down(stamped(t, p, payloadOf(o.atViewer[i]))))
	}
	if c := r.Counters(); c.SendFailed != 0 {
		t.Errorf("a reply over the MTU was tried: %+v", c)
	}
}

// The C has its own copy of the store's layout and hash.
func TestFindsWhatTheStoreHolds(t *testing.T) {
	r := newRig(t, Options{Answer: true, Memory: 300 << 10})
	slots, buckets := r.loaded.objects.Maps[kernelMapSlots], r.loaded.objects.Maps[kernelMapBuckets]
	if slots.ValueSize() != pieces.SlotSize || buckets.ValueSize() != pieces.BucketSize || len(kernelSlot{}.Data) != pieces.SlotData ||
		64*len(Event{}.Served) != int(kernelLimitMAX_SERVED) || [...]Mode{Divert, Answer} !=
		[...]Mode{Mode(kernelModeMODE_DIVERT), Mode(kernelModeMODE_ANSWER)} {
		t.Fatal("constants differ between C and Go")
	}
	random := rand.New(rand.NewPCG(1, 2))
	var ids []pieces.ID
	for {
		id := pieces.ID{Channel: pieces.Channel(random.Uint32()), Number: random.Uint64()}
		if !r.Store().Put(id, []pieces.Part{part(id.Number)}) {
			break
		}
		ids = append(ids, id)
	}
	if len(ids) != int(slots.MaxEntries()) {
		t.Fatalf("stored %d pieces in %d slots", len(ids), slots.MaxEntries())
	}
	for i, id := range ids {
		f, want := plain4.flow(Answer), []uint64{id.Number}
		f.Addressing, f.Channel = 4, id.Channel
		switch i % 4 {
		case 1:
			r.Store().Delete(id)
			want = nil
		case 2:
			f.Channel, want = id.Channel+1, nil
		}
		check(t, r.SetFlow(f))
		n := binary.BigEndian.AppendUint64(nil, id.Number)
		plain4.wantReplies(t, r.send(r.viewer, plain4.up([]byte{8}, n, n)).atViewer, want...)
	}
}

func TestSlotBeingWrittenIsAMiss(t *testing.T) {
	r := newRig(t, Options{Answer: true})
	check(t, r.SetFlow(plain4.flow(Answer)))
	r.hold(1)
	data := r.Store().Get(nil, pieces.ID{Channel: channel, Number: 1})[0].Data
	slot := (*kernelSlot)(unsafe.Add(unsafe.Pointer(&data[0]), pieces.SlotData-pieces.SlotSize))
	slot.Seq++
	o := r.send(r.viewer, plain4.up(request(1, 1)))
	plain4.wantReplies(t, o.atViewer)
	wantEvent(t, o.events, Event{FromLAN: true, Taken: true, Cookie: cookie, Frame: plain4.up(request(1, 1))})
	if c := r.Counters(); c.Torn != 1 {
		t.Errorf("counters %+v", c)
	}
}

func TestNoWrongByteUnderAWriter(t *testing.T) {
	r := newRig(t, Options{Answer: true})
	check(t, r.SetFlow(plain4.flow(Answer)))
	var stop atomic.Bool
	var writer sync.WaitGroup
	defer writer.Wait()
	defer stop.Store(true)
	writer.Go(func() {
		// The two pieces take turns in one slot.
		parts := [][]pieces.Part{{part(0)}, {part(21)}}
		for i := 0; !stop.Load(); i++ {
			id := pieces.ID{Channel: channel, Number: uint64(i % 2 * 21)}
			r.Store().Put(id, parts[i%2])
			for range i % 9 * 100 { // stay a varying while
				r.Store().Has(id)
			}
			r.Store().Delete(id)
		}
	})
	// On one core nothing is ever torn, so the number of rounds also ends the test.
	asked, replies := plain4.up(bytes.Repeat(request(0, 0), 64)), 0
	for round := 0; replies == 0 || r.Counters().Torn < 200 && round < 1000; round++ {
		if round == 100_000 {
			t.Fatal("no reply at all")
		}
		r.alive()
		must(unix.Write(r.viewer.tap, asked))
		for _, frame := range r.settle().atViewer {
			plain4.wantReplies(t, [][]byte{frame}, 0)
			replies++
		}
	}
	t.Logf("%d replies, %d torn", replies, r.Counters().Torn)
}
