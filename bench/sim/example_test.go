package sim_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"slwcache/bench/sim"
	"slwcache/traces"
)

func ExampleRun() {
	w := traces.PaperWorkload()
	w.Scale, w.Duration = 0.01, time.Minute
	trace, err := traces.Generate(w)
	if err != nil {
		log.Fatal(err)
	}
	report, err := sim.Run(context.Background(), trace, sim.Config{
		Policies: []string{"lru", "slw-fit", "opt"},
		Sizes:    []sim.Size{{Amount: 1000}},
		Warmup:   30 * time.Second,
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, r := range report.Results {
		fmt.Printf("%s with %s %s: %.0f%%\n", r.Policy, r.Size, r.Size.Unit(), 100*r.HitRatio)
	}
	// Output:
	// lru with 1000 pieces: 38%
	// slw-fit with 1000 pieces: 60%
	// opt with 1000 pieces: 67%
}

func ExampleParseSize() {
	for _, text := range []string{"2000", "64MiB"} {
		size, err := sim.ParseSize(text)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(size.Amount, size.Unit())
	}
	// Output:
	// 2000 pieces
	// 67108864 bytes
}
