package redirect

import (
	"testing"
	"time"
)

// A gateway with no viewers adopts an old broadcast from one that a late viewer
// still plays. Its own first viewer must be doubted as it would be over there.
func TestAnAdoptedBroadcastIsNotServedToTheNextOne(t *testing.T) {
	for name, c := range map[string]struct {
		since   time.Duration // the old broadcast's end
		reached uint64        // by the new one
	}{
		"just after the restart":            {0, 31},
		"once the new one has overtaken it": {quietLimit + time.Second, 127},
	} {
		t.Run(name, func(t *testing.T) {
			m := newMesh(t, 2, Config{Memory: 4 << 20, Copies: 1})
			old := liveSource(t, libswift, 0, 1, 2)
			late := m.nodes[1].join(old, 95).fetches(95, 95)
			m.flight = nil
			m.pass(c.since)
			late.fetches(0, 0)
			m.settle()

			viewer := m.nodes[0].join(broadcast(t, old.Restart(32), "second", 0, 1, 2, 3), c.reached).asks(0, 0)
			m.settle()
			viewer.gets().upstream("REQUEST 0-0")
		})
	}
}
