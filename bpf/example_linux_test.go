package bpf_test

import (
	"fmt"
	"log"
	"time"

	"slwcache/bpf"
)

// This prints the PPSPP handshakes and requests on eth1, and serves none. It needs privileges.
func ExampleOpen() {
	path, err := bpf.Open("eth1", bpf.Options{Memory: 1 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer path.Close()
	path.PassThrough(true) // so that no event is Taken, and none has to be sent on
	for err == nil {
		path.Beat()
		if err = path.Wait(10 * time.Millisecond); err == nil {
			err = path.Read(func(e *bpf.Event) { fmt.Printf("%x\n", e.Frame[e.PayloadOffset:][:e.PayloadLen]) })
		}
	}
	log.Print(err)
}
