package exchange

import (
	"bytes"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"slwcache/internal/cluster/peer"
	"slwcache/internal/cluster/peer/peertest"
)

// node is a gateway that passes on what it receives, and whom it loses.
type node struct {
	*peertest.Transport
	streams  *Streams
	received chan []byte
	lost     chan string
}

func (*node) Keeper(uint64) string    { return "" }
func (*node) Disowned(string, uint64) {}

func withTwoNodes(t *testing.T, test func(t *testing.T, a, b *node)) {
	synctest.Test(t, func(t *testing.T) {
		var network peertest.Network
		join := func(name string) *node {
			n := &node{Transport: network.Join(name), received: make(chan []byte, 1000), lost: make(chan string, 10)}
			n.streams = NewStreams(n, func(node string) { n.lost <- node })
			n.streams.Serve(func(_ string, message []byte) error {
				n.received <- bytes.Clone(message)
				if len(message) == 0 {
					return errMalformed
				}
				return nil
			})
			t.Cleanup(func() { n.streams.Close() })
			return n
		}
		test(t, join("a"), join("b"))
	})
}

func TestMessagesArriveInOrderAndAfterAnIdleSpell(t *testing.T) {
	withTwoNodes(t, func(t *testing.T, a, b *node) {
		for range 2 {
			for i := range 20 {
				a.streams.Send("b", bytes.Repeat([]byte{byte(i)}, 1+i*2000))
			}
			for i := range 20 {
				if got := <-b.received; !bytes.Equal(got, bytes.Repeat([]byte{byte(i)}, 1+i*2000)) {
					t.Fatalf("message %d came as %d bytes of %d", i, len(got), got[0])
				}
			}
			time.Sleep(2 * maxLinkIdle)
		}
		if failures := slices.Concat(a.Failures(), b.Failures()); len(failures) > 0 {
			t.Errorf("reported %q", failures)
		}
	})
}

func TestAFrozenNeighbourIsLostWithinASecond(t *testing.T) {
	withTwoNodes(t, func(t *testing.T, a, b *node) {
		a.streams.Send("b", []byte{1})
		<-b.received
		defer b.Freeze()()
		start := time.Now()
		if lost := <-a.lost; lost != "b" || time.Since(start) > peer.MaxSilence+200*time.Millisecond || !slices.Equal(a.Failures(), []string{"b"}) {
			t.Errorf("lost %q after %v, and reported %q", lost, time.Since(start), a.Failures())
		}
	})
}

func TestWhatWaitsForANeighbourIsLimited(t *testing.T) {
	withTwoNodes(t, func(t *testing.T, a, b *node) {
		thaw := b.Freeze()
		for range 100 {
			a.streams.Send("b", make([]byte, maxEntries))
		}
		thaw()
		synctest.Wait()
		if got := len(b.received); got != maxPending/maxEntries+1 {
			t.Errorf("%d messages were kept", got)
		}
	})
}

func TestWrongDataIsReported(t *testing.T) {
	withTwoNodes(t, func(t *testing.T, a, b *node) {
		a.streams.Send("b", nil)
		if <-a.lost != "b" || !slices.Equal(b.Failures(), []string{"a"}) {
			t.Errorf("after a malformed message, reported %q", b.Failures())
		}
		a.streams.Send("b", []byte{1})
		a.streams.Reject("b")
		if <-a.lost != "b" || !slices.Equal(a.Failures(), []string{"b"}) {
			t.Errorf("after a forgery, reported %q", a.Failures())
		}
	})
}
