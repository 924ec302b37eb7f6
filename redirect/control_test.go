package redirect

import (
	"strings"
	"testing"
)

func TestPurgeDropsOneSwarmAndLosesNoRequest(t *testing.T) {
	r := newRig(t, Config{})
	source := liveSource(t, libswift, 0)
	first, waiting := r.join(source, 31).fetches(0, 3), r.join(source, 31)
	other := r.join(liveSource(t, libswift, 0), 31).fetches(0, 0)
	first.asks(4, 4).upstream("REQUEST 4-4")
	waiting.asks(4, 4).upstream("CANCEL 4-4")

	if r.engine.Purge("00") || !r.engine.Purge(strings.ToUpper(r.stats().Channels[0].Swarm)) {
		t.Fatal("found the wrong swarm")
	}
	waiting.upstream("REQUEST 4-4").fetches(0, 0).gets()
	other.asks(0, 0).gets(0)
	if !r.engine.Purge("") || r.stats().MemoryUsed != 0 {
		t.Fatalf("after purging all: %+v", r.stats())
	}
}

func TestAfterAPurgeAPeerMustProveItsBroadcastAgain(t *testing.T) {
	r := newRig(t, Config{})
	old := liveSource(t, libswift, 0, 1)
	late := r.join(old, 63).fetches(32, 32)
	r.engine.Purge("")
	r.join(broadcast(t, old.Restart(32), "second", 0), 31).fetches(0, 0)
	late.asks(0, 0).gets().upstream("REQUEST 0-0")
}

func TestAPurgedSwarmIsNotRefilledByOldKinship(t *testing.T) {
	m := newMesh(t, 2, Config{Memory: 4 << 20, Copies: 1})
	old := liveSource(t, libswift, 0, 1, 2)
	m.nodes[1].join(old, 95).fetches(0, 0)
	m.settle()
	m.nodes[0].join(old, 95).fetches(64, 64)
	m.settle()
	m.nodes[1].join(old, 95).asks(32, 32).peerDelivers(32, 33)
	m.settle()
	before := m.nodes[0].join(old, 95).asks(32, 32)
	m.settle()
	before.gets(32)

	m.nodes[0].engine.Purge("")
	after := m.nodes[0].join(broadcast(t, old.Restart(32), "second", 0, 1), 63).asks(33, 33)
	m.settle()
	after.gets().upstream("REQUEST 33-33")
}

func TestARequestTakenJustBeforePassThroughGoesOn(t *testing.T) {
	r := newRig(t, Config{})
	p := r.join(liveSource(t, libswift, 0), 31).fetches(0, 1)
	r.engine.PassThrough(true)
	p.asks(0, 2).gets().upstream("REQUEST 0-2")
}
