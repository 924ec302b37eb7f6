package baseline_test

import (
	"fmt"
	"io"
	"log"

	"slwcache/bench/baseline"
	"slwcache/pieces"
)

// Piece 1 is asked for again and again, among pieces that are asked for once.
func ExampleNew() {
	for _, name := range []string{"fifo", "lfu"} {
		cache, err := baseline.New(name, 2)
		if err != nil {
			log.Fatal(err)
		}
		hits := 0
		for _, number := range []uint64{1, 1, 2, 3, 1, 4, 5, 1} {
			if id := (pieces.ID{Number: number}); cache.Request(0, id) {
				hits++
			} else {
				cache.Admit(0, id, 1)
			}
		}
		if closer, ok := cache.(io.Closer); ok {
			closer.Close()
		}
		fmt.Println(name, hits)
	}
	// Output:
	// fifo 1
	// lfu 3
}
