package pieces

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"
)

func TestStoreAgreesWithAMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const slots = 8 // no more than a bucket holds, so only a lack of slots can refuse a piece
		store, err := NewStore(slots*(SlotSize+BucketSize) + 100)
		if err != nil {
			t.Fatal(err)
		}
		model := map[ID][][]byte{}
		used := func() (n int) {
			for _, parts := range model {
				n += len(parts)
			}
			return n
		}
		drawID := func(t *rapid.T) ID {
			return ID{Channel(rapid.IntRange(0, 2).Draw(t, "channel")), rapid.SampledFrom([]uint64{0, 1, 2, 1 << 32, 1<<64 - 1}).Draw(t, "number")}
		}
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				id, data := drawID(t), rapid.SliceOfN(rapid.SliceOfN(rapid.Byte(), 1, 40), 1, MaxParts).Draw(t, "parts")
				var parts []Part
				for _, d := range data {
					parts = append(parts, Part{Data: d})
				}
				delete(model, id)
				fits := used()+len(parts) <= slots
				if store.Put(id, parts) != fits {
					t.Fatalf("Put did not return %v", fits)
				}
				if fits {
					model[id] = data
				}
			},
			"delete": func(t *rapid.T) {
				id := drawID(t)
				store.Delete(id)
				delete(model, id)
			},
			"": func(t *rapid.T) {
				id := drawID(t)
				got := store.Get(nil, id)
				if len(got) != len(model[id]) || store.Has(id) != (len(got) > 0) || store.Used() != int64(used())*SlotSize {
					t.Fatalf("%d parts and %d bytes used; want %d parts in %d slots", len(got), store.Used(), len(model[id]), used())
				}
				for i, p := range got {
					if !bytes.Equal(p.Data, model[id][i]) {
						t.Fatalf("part %d differs", i)
					}
				}
			},
		})
	})
}

func TestEverySlotCanBeUsed(t *testing.T) {
	const limit = 32 << 20
	store, err := NewStore(limit)
	if err != nil {
		t.Fatal(err)
	}
	slots, buckets := Geometry(limit)
	if total := slots*SlotSize + buckets*BucketSize; total > limit || total < limit-SlotSize-BucketSize {
		t.Fatalf("%d bytes taken of %d", total, limit)
	}
	for i := range slots + 1 {
		if ok := store.Put(ID{Channel(i % 10), uint64(i / 10)}, []Part{{Data: []byte{1}}}); ok != (i < slots) {
			t.Fatalf("piece %d of %d: Put = %v", i, slots, ok)
		}
	}
}

func TestPutRefusesWhatDoesNotFitASlot(t *testing.T) {
	store, _ := NewStore(1 << 20)
	one := Part{Data: make([]byte, 16)}
	for name, parts := range map[string][]Part{
		"no part":            nil,
		"empty part":         {{}},
		"long part":          {{Data: make([]byte, SlotData+1)}},
		"stamp past the end": {{Data: one.Data, Stamp: 9}},
		"too many parts":     {one, one, one, one, one},
	} {
		if store.Put(ID{}, parts) || store.Used() != 0 {
			t.Errorf("%s was stored", name)
		}
	}
	if _, err := NewStore(SlotSize); err == nil {
		t.Error("made a store too small for one piece")
	}
}
