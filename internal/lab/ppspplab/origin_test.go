package ppspplab

import (
	"testing"

	"slwcache/internal/lab"
)

func TestVerifyAllowsOnlyTheTimeToDiffer(t *testing.T) {
	const id = 256
	o, err := NewOrigin(lab.Stream{Libswift: true}, 1, 0)
	must(t, err)
	must(t, o.Publish(6))
	reply, timeAt, err := o.Piece(id, 5)
	must(t, err)
	for i := range reply {
		reply[i] ^= 1
		_, err := o.Verify(id, reply)
		if inTime := i >= timeAt && i < timeAt+8; (err == nil) != inTime {
			t.Errorf("byte %d changed: got %v", i, err)
		}
		reply[i] ^= 1
	}
}
