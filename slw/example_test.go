package slw_test

import (
	"fmt"
	"log"
	"time"

	"slwcache/pieces"
	"slwcache/slw"
	"slwcache/traces"
)

// The policy holds no bytes. Its caller keeps what it admits, and drops what it evicts.
func ExampleNew() {
	store := map[pieces.ID]string{}
	policy, err := slw.New("slw", slw.Config{Capacity: 10, Evict: func(id pieces.ID) { delete(store, id) }})
	if err != nil {
		log.Fatal(err)
	}
	for i, number := range []uint64{1, 2, 1, 3, 2} {
		now, id := time.Duration(i)*time.Second, pieces.ID{Channel: 7, Number: number}
		if policy.Request(now, id) {
			fmt.Println("hit: ", store[id])
			continue
		}
		data := fmt.Sprint("no. ", number) // from upstream
		fmt.Println("miss:", data)
		if policy.Admit(now, id, int64(len(data))) {
			store[id] = data
		}
	}
	fmt.Println(policy.Used(), "bytes in", len(store), "pieces")
	// Output:
	// miss: no. 1
	// miss: no. 2
	// hit:  no. 1
	// miss: no. 3
	// miss: no. 2
	// 10 bytes in 2 pieces
}

// A channel has 8 pieces a second. One viewer is live, and three lag by about 10 s.
// The window leaves out the first viewer, to hold each piece for the others.
func ExamplePolicy_windows() {
	policy, err := slw.New("slw", slw.Config{Capacity: 20})
	if err != nil {
		log.Fatal(err)
	}
	var now time.Duration
	for edge := uint64(100); now < time.Minute; edge, now = edge+1, now+time.Second/8 {
		for _, behind := range []uint64{0, 80, 84, 88} {
			if id := (pieces.ID{Channel: 1, Number: edge - behind}); !policy.Request(now, id) {
				policy.Admit(now, id, 1)
			}
		}
	}
	for _, w := range policy.Windows(now) {
		fmt.Printf("channel %d: %d pieces, %.0f viewers, window from %v\n", w.Channel, w.Pieces, w.Audience, w.Head)
	}
	// Output:
	// channel 1: 20 pieces, 4 viewers, window from 10s
}

func ExampleModel() {
	model, err := slw.NewModel([]slw.Stream{{Rate: 44, Lag: traces.PaperLags()}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("200 pieces hit %.0f%%\n", 100*model.Predict(200).HitRatio)
	enough, err := model.Reach(0.9)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("90%% takes %d pieces, or %.1f s\n", enough.Size, enough.Shares[0].Seconds)
	// Output:
	// 200 pieces hit 68%
	// 90% takes 384 pieces, or 8.7 s
}
