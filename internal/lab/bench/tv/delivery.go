package tv

import (
	"cmp"
	"fmt"
)

// Delivery is what a crowd received from first to last.
type Delivery struct {
	Streams  int    `json:"streams"`
	Packets  uint64 `json:"packets"`
	Lost     uint64 `json:"lost"`
	Corrupt  uint64 `json:"corrupt"`
	Broken   int    `json:"broken"` // streams that ended early
	Upstream int    `json:"upstream_sessions"`
	Fault    string `json:"fault,omitempty"` // one example
}

// add sums the packets and the harm. Of streams and sessions it keeps the most.
func (d *Delivery) add(o Delivery) {
	d.Streams, d.Upstream = max(d.Streams, o.Streams), max(d.Upstream, o.Upstream)
	d.Packets, d.Lost, d.Corrupt, d.Broken = d.Packets+o.Packets, d.Lost+o.Lost, d.Corrupt+o.Corrupt, d.Broken+o.Broken
	d.Fault = cmp.Or(d.Fault, o.Fault)
}

func (d Delivery) err(relay string, channels int) error {
	switch {
	case d.Fault != "":
		return fmt.Errorf("%s with %d streams: %d packets were lost, %d were corrupt and %d streams broke off: %s",
			relay, d.Streams, d.Lost, d.Corrupt, d.Broken, d.Fault)
	case d.Upstream != channels:
		return fmt.Errorf("%s with %d streams: %d channels took %d sessions at the origin", relay, d.Streams, channels, d.Upstream)
	}
	return nil
}
