package redirect_test

import (
	"fmt"
	"log"
	"net/netip"
	"time"

	"slwcache/capture"
	"slwcache/redirect"
)

// printer is a Wire that only tells what it would send.
type printer struct{}

func (printer) ToViewer(d *capture.Datagram) {
	fmt.Println(len(d.Payload), "bytes to the viewer", d.Dst)
}
func (printer) ToPeer(d *capture.Datagram) { fmt.Println(len(d.Payload), "bytes to the peer", d.Dst) }

// An engine serves a flow only if it has seen the handshake. It passes this request on, and counts why.
func ExampleEngine() {
	engine, err := redirect.New(redirect.Config{Memory: 16 << 20}, printer{})
	if err != nil {
		log.Fatal(err)
	}
	engine.FromViewer(0, &capture.Datagram{
		Src: netip.MustParseAddrPort("10.0.0.7:6778"), Dst: netip.MustParseAddrPort("192.0.2.1:6778"),
		Payload: []byte{0, 0, 0, 9 /* channel id */, 8 /* REQUEST */, 0, 0, 0, 1, 0, 0, 0, 4},
	})
	engine.Tick(10 * time.Millisecond)
	for reason, passed := range engine.Stats(time.Second).Passed {
		fmt.Println(reason, passed.Datagrams)
	}
	// Output:
	// 13 bytes to the peer 192.0.2.1:6778
	// handshake_missed 1
}

// This caches for the viewers on eth1 for an hour. It needs Linux and privileges.
func ExampleAttach() {
	front, err := redirect.Attach("eth1", "auto", redirect.Config{Memory: 256 << 20})
	if err != nil {
		log.Fatal(err)
	}
	select {
	case <-time.After(time.Hour):
	case <-front.Done():
	}
	if err := front.Close(); err != nil {
		log.Fatal(err)
	}
	fmt.Println(front.Stats().BytesServed, "bytes kept off the uplink")
}
