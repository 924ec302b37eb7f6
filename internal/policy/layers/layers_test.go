package layers

import (
	"flag"
	"fmt"
	"math"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	// Seeded, unless the command line says otherwise.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// order lists each class from its top, A first.
func order(c *Cache) string {
	var classes [Layers][]Title
	for i := range classes {
		for _, e := range slices.Backward(slices.Collect(c.queues[classA-i].All)) {
			classes[i] = append(classes[i], e.title)
		}
	}
	return fmt.Sprint(classes)
}

func wantOrder(t *testing.T, c *Cache, want string) {
	t.Helper()
	if got := order(c); got != want {
		t.Fatalf("the queues are %s, want %s", got, want)
	}
}

// view requests titles and fills each layer that they lack with 10 bytes.
func view(c *Cache, titles ...Title) {
	for _, title := range titles {
		c.Request(title)
		for layer := range Layers {
			if c.titles[title].bytes[layer] == 0 {
				c.Admit(title, layer, 10)
			}
		}
	}
}

func TestRoomComesFromAThenBThenC(t *testing.T) {
	var gone []string
	c := New(Config{Capacity: 90, Evict: func(t Title, layer int) { gone = append(gone, fmt.Sprint(t, "/", layer)) }})
	view(c, 1, 2, 3)
	c.SetCapacity(60)
	wantOrder(t, c, "[[3] [2] [1]]")
	c.SetCapacity(-1)
	if want := "[1/2 2/2 1/1 2/1 1/0 2/0 3/2 3/1 3/0]"; fmt.Sprint(gone) != want {
		t.Errorf("evicted %v, want %s", gone, want)
	}
	wantOrder(t, c, "[[] [] []]")
}

func TestRequestsClimbByTheStepOfTheClass(t *testing.T) {
	for steps, orders := range map[[Layers]int][]string{
		{2, 1, 1}: {"[[6] [] [5 4 1 3 2]]", "[[6] [1] [5 4 3 2]]", "[[1 6] [] [5 4 3 2]]"},
		{}:        {"[[6] [1] [5 4 3 2]]", "[[1 6] [] [5 4 3 2]]", "[[1 6] [] [5 4 3 2]]"},
	} {
		c := New(Config{Capacity: 80, Steps: steps})
		view(c, 1, 2, 3, 4, 5, 6)
		wantOrder(t, c, "[[6] [] [5 4 3 2 1]]")
		for _, want := range orders {
			c.Request(1)
			wantOrder(t, c, want)
		}
	}
}

func TestATitleWithNothingHeldIsNew(t *testing.T) {
	c := New(Config{Capacity: 40})
	view(c, 1, 2)
	c.Remove(1, 0, 10)
	c.Request(1)
	wantOrder(t, c, "[[1 2] [] []]")
}

func TestTitlesThatPlayAtOnceFillSideBySide(t *testing.T) {
	c := New(Config{Capacity: 100, Watched: func(t Title) bool { return t >= 100 }})
	view(c, 1, 2, 3, 4, 5, 6, 7, 8)
	c.Request(100)
	c.Request(101)
	for segment := range 20 {
		if !c.Admit(Title(100+segment%2), 2, 5) {
			t.Fatalf("segment %d is declined: %s", segment, order(c))
		}
	}
	// Only they are left. The last keeps what it has, until the first needs it.
	if c.Admit(100, 2, 5) || c.Used() != 100 || !c.Admit(101, 2, 5) {
		t.Errorf("%d bytes in %s", c.Used(), order(c))
	}
	wantOrder(t, c, "[[101] [100] []]")
}

func TestWhatCanNeverFitEvictsNothing(t *testing.T) {
	c := New(Config{Capacity: 60})
	view(c, 1, 2)
	if c.Admit(2, 2, 31) || c.Admit(2, 0, math.MaxInt64) || c.Used() != 60 {
		t.Errorf("%d bytes in %s", c.Used(), order(c))
	}
	if !c.Admit(2, 0, 50) {
		t.Error("the base layer cannot take the room of those above it")
	}
	wantOrder(t, c, "[[] [] [2]]")
}

func TestTitlesAreLimited(t *testing.T) {
	var evicted int64
	c := New(Config{Capacity: math.MaxInt64, Evict: func(Title, int) { evicted += 10 }, Watched: func(t Title) bool { return t == 0 }})
	for title := range Title(2 * maxTitles) {
		view(c, title)
	}
	_, watched := c.Class(0)
	_, idle := c.Class(1)
	if len(c.titles) != maxTitles || c.Used() != 30*maxTitles || evicted != c.Used() || !watched || idle {
		t.Errorf("%d titles, %d bytes, %d evicted; watched known %v, idle known %v", len(c.titles), c.Used(), evicted, watched, idle)
	}
}

// owner keeps its own books, from what the cache tells it.
type owner struct {
	*Cache
	held     [8][Layers]int64
	watched  [8]bool
	capacity int64
	last     Title
}

func anyHeld(sizes []int64) bool {
	return slices.ContainsFunc(sizes, func(size int64) bool { return size > 0 })
}

func (o *owner) evict(t *rapid.T, title Title, layer int) {
	if o.held[title][layer] == 0 {
		t.Fatalf("layer %d of %v is evicted", layer, o.held[title])
	}
	o.held[title][layer] = 0
	spared := func(t Title) bool { return o.watched[t] || t == o.last }
	for i, held := range o.held {
		other := Title(i)
		if anyHeld(held[layer+1:]) && spared(other) == spared(title) {
			t.Fatalf("layer %d of %d goes before a higher one of %d", layer, title, other)
		}
		if anyHeld(held[:]) && spared(title) && !spared(other) {
			t.Fatalf("watched %d yields before idle %d", title, other)
		}
	}
}

func (o *owner) admit(t *rapid.T, title Title, layer int, size int64) {
	top, known := o.Class(title)
	allowed := known && layer >= 0 && layer <= top && size > 0
	if allowed {
		o.last = title
	}
	before := o.Used()
	admitted := o.Admit(title, layer, size)
	if admitted && !allowed || allowed && before+size <= o.capacity && (!admitted || o.Used() != before+size) {
		t.Fatalf("admitted %v, allowed %v, %d of %d used before", admitted, allowed, before, o.capacity)
	}
	if admitted {
		o.held[title][layer] += size
	}
}

func (o *owner) check(t *rapid.T) {
	var used int64
	for title, held := range o.held {
		top, known := o.Class(Title(title))
		for layer, size := range held {
			if used += size; size > 0 && (!known || layer > top) {
				t.Fatalf("title %d holds %v: %s", title, held, order(o.Cache))
			}
		}
	}
	queued := 0
	for class := range Layers {
		queued += len(slices.Collect(o.queues[class].All))
	}
	if used != o.Used() || used > o.capacity || queued != len(o.titles) {
		t.Fatalf("the owner has %d bytes, the cache %d of %d: %s", used, o.Used(), o.capacity, order(o.Cache))
	}
}

func TestAnyCallsKeepTheRules(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		o := &owner{capacity: 100}
		o.Cache = New(Config{
			Capacity: o.capacity,
			Steps:    [Layers]int(rapid.SliceOfN(rapid.IntRange(-1, 4), Layers, Layers).Draw(t, "steps")),
			Evict:    func(title Title, layer int) { o.evict(t, title, layer) },
			Watched:  func(title Title) bool { return o.watched[title] },
		})
		for range 300 {
			title := Title(rapid.IntRange(0, len(o.held)-1).Draw(t, "title"))
			layer, size := rapid.IntRange(-1, Layers).Draw(t, "layer"), rapid.Int64Range(-1, 40).Draw(t, "size")
			switch rapid.SampledFrom([]string{"admit", "request", "admit", "admit", "resize", "remove", "watch", "drop"}).Draw(t, "call") {
			case "request":
				o.last = title
				o.Request(title)
			case "admit":
				o.admit(t, title, layer, size)
			case "resize":
				o.capacity = max(4*size, 0)
				o.SetCapacity(4 * size)
			case "remove":
				if o.Remove(title, layer, size); layer >= 0 && layer < Layers && size > 0 {
					o.held[title][layer] = max(o.held[title][layer]-size, 0)
				}
			case "watch":
				o.watched[title] = !o.watched[title]
			case "drop":
				o.Drop(title)
				o.held[title] = [Layers]int64{}
			}
			o.check(t)
		}
	})
}

// BenchmarkSegment is the proxy's work for a segment in a full cache.
func BenchmarkSegment(b *testing.B) {
	for _, titles := range []int64{16, maxTitles} {
		b.Run(fmt.Sprint(titles, " titles"), func(b *testing.B) {
			c := New(Config{})
			for i := int64(0); b.Loop(); i++ {
				title := Title(i / 30)
				if i%30 == 0 {
					c.Request(title)
				}
				c.SetCapacity(10*titles - i%2)
				c.Admit(title, int(i%Layers), 1)
			}
		})
	}
}
