package cache

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"
	"weak"

	"pgregory.net/rapid"

	"slwcache/internal/policy/layers"
	"slwcache/pieces"
)

func open(t *testing.T, limit int64) *Account {
	c, err := Open(limit)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c.Account()
}

func noise(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

func filled(t *testing.T, a *Account, content []byte) *Body {
	t.Helper()
	b, err := a.NewBody(int64(len(content)), Live)
	if err == nil {
		err = b.Append(content)
	}
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestBodyIsChargedOnceToItsHighestHolder(t *testing.T) {
	a := open(t, 1<<20)
	b := filled(t, a, noise(5000))
	for _, step := range []struct {
		do               func()
		rewind, live, in int64
	}{
		{func() {}, 0, 0, 2 * page},
		{func() { b.Hold(Rewind) }, 2 * page, 0, 0},
		{func() { b.Hold(Live) }, 0, 2 * page, 0},
		{func() { b.Drop(Live) }, 2 * page, 0, 0},
		{func() { b.Drop(Rewind) }, 0, 0, 2 * page},
		{b.Release, 0, 0, 0},
	} {
		step.do()
		if a.used[Rewind].Load() != step.rewind || a.used[Live].Load() != step.live || a.InTransit() != step.in || a.Used() != step.rewind+step.live {
			t.Fatalf("%d held and %d in transit, want %+v", a.Held(), a.InTransit(), step)
		}
	}
	if b.TryRetain() {
		t.Error("a body came back")
	}
}

func TestBodyKeepsToItsLength(t *testing.T) {
	a := open(t, 1<<20)
	if _, err := a.NewBody(1<<19+1, Live); !errors.Is(err, ErrTooLarge) {
		t.Errorf("over half of the limit: %v", err)
	}
	b := filled(t, a, noise(100))
	defer b.Release()
	got := make([]byte, 100)
	if n, err := b.ReadAt(got, 5); !errors.Is(b.Append([]byte{1}), ErrTooLarge) || !errors.Is(err, io.EOF) || !bytes.Equal(got[:n], noise(100)[5:]) {
		t.Errorf("read %d of %d bytes: %v", n, b.Len(), err)
	}
}

func TestLeastWorthGoesFirstWhoeverHoldsIt(t *testing.T) {
	first := open(t, 100)
	second, evicted := first.Account(), []Worth{}
	for w, a := range map[Worth]*Account{Live: first, OnDemand: first, Rewind: second, Shared: second} {
		held := true
		a.Charge(w, 25)
		a.OnShortage(w, func(int64) bool {
			if !held {
				return false
			}
			a.Charge(w, -25)
			held, evicted = false, append(evicted, w)
			return true
		})
	}
	first.Charge(Tables, 60)
	first.Trim()
	if !slices.Equal(evicted, []Worth{OnDemand, Rewind, Shared}) || first.Used() != 25 || second.Used() != 0 {
		t.Errorf("evicted %v, which leaves %d and %d", evicted, first.Used(), second.Used())
	}
}

func TestRevokedBodyGoesOnOnlyFromTheSameBytes(t *testing.T) {
	const size = 3*checksumInterval + 100
	a, content := open(t, 1<<20), noise(size)
	b := filled(t, a, content)
	defer b.Release()
	b.Hold(Live)
	b.Drop(Live)
	if _, err := a.NewBody(1, OnDemand); err != nil || !a.Buffer(Peak(a.limit)-page) {
		t.Fatal("the body did not make way", err)
	}
	if _, err := b.ReadAt(make([]byte, 1), 0); !errors.Is(err, ErrRevoked) || b.Hold(Live) || b.TryRetain() {
		t.Fatalf("it is still there: %v", err)
	}
	for _, at := range []int64{0, 1, checksumInterval, checksumInterval + 1, size - 1, size} {
		rest, err := b.Resume(bytes.NewReader(content), at)
		if got, _ := io.ReadAll(io.MultiReader(rest)); err != nil || !bytes.Equal(got, content[at:]) {
			t.Errorf("from %d: %d bytes, %v", at, len(got), err)
		}
		changed := bytes.Clone(content)
		changed[max(at-1, 0)]++
		for _, other := range [][]byte{changed, content[:max(at-1, 0)]} {
			if _, err := b.Resume(bytes.NewReader(other), at); !errors.Is(err, ErrChanged) {
				t.Errorf("from %d of other bytes: %v", at, err)
			}
		}
	}
	changed := bytes.Clone(content)
	changed[size-1]++
	rest, err := b.Resume(bytes.NewReader(changed), 1)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := io.ReadAll(rest); !errors.Is(err, ErrChanged) || !bytes.HasPrefix(content[1:], got) {
		t.Errorf("a copy with another end gave %d bytes: %v", len(got), err)
	}
}

func newIndex(t interface{ Fatal(...any) }, a *Account, now *time.Time) *Index[int] {
	x, err := NewIndex[int](a, IndexConfig{Policy: "slw", Now: func() time.Time { return *now }, Owns: func(n uint64) bool { return n%3 > 0 }, Replicas: 0.1})
	if err != nil {
		t.Fatal(err)
	}
	return x
}

func TestEvictedEntryKeepsNoBytesOnTheHeap(t *testing.T) {
	a, now := open(t, 1<<20), time.Now()
	x, content := newIndex(t, a, &now), new([2 << 20]byte)
	kept, body := weak.Make(content), a.BodyOf(content[:])
	x.Lock()
	e := x.Add("manifest", Place{}, 0)
	x.Admit(e, body, 0, now, time.Time{})
	x.Unlock()
	body.Release()
	runtime.GC()
	if kept.Value() != nil || !e.Evicted() {
		t.Errorf("its bytes are still there, and %d are charged", a.Held()+a.InTransit())
	}
}

func TestIndexNeverRefusesAnEntry(t *testing.T) {
	const count = 70_000
	a, now := open(t, 2<<30), time.Now()
	x, content := newIndex(t, a, &now), []byte("segment")
	x.Lock()
	defer x.Unlock()
	for n := range uint64(count) {
		kind := map[bool]Kind{false: TitleSegment, true: LiveSegment}[n == count-1]
		e, body := x.Add(Key(fmt.Sprint(n)), Place{Kind: kind, ID: pieces.ID{Channel: pieces.Channel(kind), Number: n}}, 0), a.BodyOf(content)
		x.Request(e, now, false)
		x.Admit(e, body, 0, now, time.Time{})
		body.Release()
	}
	for _, key := range []Key{"0", Key(fmt.Sprint(count - 1))} {
		if x.Get(key).Body() == nil {
			t.Errorf("entry %s is not held", key)
		}
	}
}

func TestIndexKeepsTheLimitAndLeaksNothing(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		a, now := open(t, 256<<10), time.Now()
		x := newIndex(r, a, &now)
		for range rapid.IntRange(1, 200).Draw(r, "steps") {
			channel, n := rapid.IntRange(0, 7).Draw(r, "channel"), rapid.Uint64Range(0, 20).Draw(r, "number")
			key := Key(fmt.Sprint(channel, "/", n))
			now = now.Add(time.Duration(rapid.IntRange(0, 4).Draw(r, "seconds")) * time.Second)
			x.Lock()
			x.Sweep(now)
			e := x.Get(key)
			if e == nil {
				place := Place{Kind: Kind(channel % 4), ID: pieces.ID{Channel: pieces.Channel(channel), Number: n}, Title: layers.Title(n % 3), Layer: channel % 3, Audience: uint64(channel)}
				e = x.Add(key, place, 0)
				e.Number, e.Numbered = n, true
			}
			x.Request(e, now, n == 0)
			switch rapid.IntRange(0, 9).Draw(r, "action") {
			case 0:
				x.DropChannel(e.Place.ID.Channel)
			case 1:
				x.Clear(e)
			case 2: // as after a revalidation
				if body := e.Body(); body != nil {
					x.Admit(e, body, 100, now, time.Time{})
					body.Release()
				}
			default:
				body := a.BodyOf(make([]byte, rapid.IntRange(0, 60<<10).Draw(r, "size")))
				x.Admit(e, body, 100, now, now.Add(time.Minute))
				body.Release()
			}
			x.Unlock()
			if a.Held() > a.limit || a.InTransit() != 0 {
				r.Fatalf("%d bytes are held, and %d in transit", a.Held(), a.InTransit())
			}
		}
		x.Lock()
		for channel := range pieces.Channel(8) {
			x.DropChannel(channel)
		}
		x.Unlock()
		if a.Held() != 0 || x.live.Used() != 0 || x.titles.policy.Used() != 0 || x.empty.bytes+x.manifests.bytes != 0 {
			r.Fatalf("%d bytes are left", a.Held())
		}
	})
}
