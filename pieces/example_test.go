package pieces_test

import (
	"fmt"
	"log"
	"time"

	"slwcache/pieces"
)

func ExampleStore() {
	store, err := pieces.NewStore(1 << 20)
	if err != nil {
		log.Fatal(err)
	}
	id := pieces.ID{Channel: 1, Number: 42}
	store.Put(id, []pieces.Part{{Data: []byte("a piece")}})
	fmt.Printf("%s\n", store.Get(nil, id)[0].Data)

	store.Delete(id) // as a policy does when it evicts
	fmt.Println(store.Has(id))
	// Output:
	// a piece
	// false
}

// Only the first of three viewers asks upstream.
func ExampleFetches() {
	fetches := pieces.NewFetches[string](1000, 10000)
	id := pieces.ID{Channel: 1, Number: 42}
	for i, viewer := range []string{"a", "b", "c"} {
		if f := fetches.Find(id); f == nil || !fetches.Wait(f, viewer) {
			fetches.Start(time.Duration(i)*time.Millisecond, id, viewer)
			fmt.Println(viewer, "asks upstream")
		}
	}

	arrived := fetches.Find(id)
	fetches.End(arrived)
	fmt.Println(arrived.Waiters, "get a copy")
	// Output:
	// a asks upstream
	// [b c] get a copy
}
