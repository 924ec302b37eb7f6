package replay_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"slwcache/bench/replay"
	"slwcache/capture"
)

// The capture is from "slwcache demo --viewers 3 --duration 1s --pcap-out".
func ExampleRun() {
	files, err := capture.Open([]string{"testdata/crowd.pcap.zst"}, nil)
	if err != nil {
		log.Fatal(err)
	}
	defer files.Close()

	report, err := replay.Run(context.Background(), files, replay.Config{
		Inside: []netip.Prefix{netip.MustParsePrefix("198.18.0.0/16")},
		Memory: []int64{1 << 20},
	})
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Printf("%d viewers got %d pieces, %d of them distinct\n", report.Viewers, report.Delivered, report.Distinct)
	fmt.Printf("a cache would have supplied %d\n", report.Hits)
	// Output:
	// 3 viewers got 48 pieces, 16 of them distinct
	// a cache would have supplied 32
}
