package cluster

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"testing"
	"time"
)

// connect returns both ends of a connection between two nodes' HTTP fronts.
func connect(t *testing.T, from, to *node) (dialled, accepted net.Conn) {
	t.Helper()
	defer time.AfterFunc(2*patience, func() { _ = to.Link("http").Close() }).Stop()
	eventually(t, func() (err error) { // a busy machine may miss the handshake's deadline
		if dialled, err = from.Link("http").Dial(t.Context(), to.name); err != nil {
			return err
		}
		_, err = dialled.Write([]byte{1})
		return err
	})
	for {
		accepted, err := to.Link("http").Accept()
		if err != nil {
			t.Fatal(err)
		}
		if _, err := accepted.Read(make([]byte, 1)); err == nil {
			return dialled, accepted
		}
		_ = accepted.Close() // left by a try that failed
	}
}

func transfer(t *testing.T, from, to net.Conn, data []byte) {
	t.Helper()
	go func() {
		_, _ = from.Write(data)
		_ = from.Close()
	}()
	if got, err := io.ReadAll(to); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("got %d of %d bytes: %v", len(got), len(data), err)
	}
}

func TestEachNumberHasOneKeeperThatCanBeReached(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, 3, DefaultLabels)
	for _, keeper := range nodes {
		number := uint64(300 + keeper.Status().Label)
		for _, n := range nodes {
			got := n.Link("http").Owner(number)
			if n == keeper && got != "" || n != keeper && got != keeper.name {
				t.Errorf("%s gives %s's number to %q", n.name, keeper.name, got)
			}
		}
	}
	dialled, accepted := connect(t, nodes[1], nodes[2])
	if dialled.RemoteAddr().String() != "n2" || accepted.RemoteAddr().String() != "n1" {
		t.Errorf("the ends are %v and %v", dialled.RemoteAddr(), accepted.RemoteAddr())
	}
	data := bytes.Repeat(newKey(), 1<<16)
	transfer(t, accepted, dialled, data)
	if in, out := nodes[1].Status().Members[2].BytesIn, nodes[2].Status().Members[1].BytesOut; in != uint64(len(data)) || out != in {
		t.Errorf("counted %d in and %d out of %d", in, out, len(data))
	}
}

func expectWindows(t *testing.T, at *node, front string, of *node, want []byte) {
	t.Helper()
	eventually(t, func() error {
		err := fmt.Errorf("%s is no neighbour of %s", of.name, at.name)
		at.Link(front).Neighbours(func(name string, _ time.Duration, state []byte) bool {
			if name == of.name {
				if err = nil; !bytes.Equal(state, want) {
					err = fmt.Errorf("%s has %d bytes of windows, want %d", at.name, len(state), len(want))
				}
			}
			return true
		})
		return err
	})
}

func TestWindowsOfAnySizeReachOldAndNewMembers(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, 3, 3)
	var state []byte
	edge := maxDatagram - WindowsSize("n0", 0)
	for _, size := range []int{1, edge, edge + 1, 0, maxAnnounce} {
		state = bytes.Repeat(newKey(), maxAnnounce/keySize)[:size]
		nodes[0].Link("rtsp").Announce(state)
		expectWindows(t, nodes[1], "rtsp", nodes[0], state)
		expectWindows(t, nodes[2], "rtsp", nodes[0], state)
	}
	expectWindows(t, nodes[1], "http", nodes[0], nil)
	expectWindows(t, nodes[1].another(t, "n3", nil), "rtsp", nodes[0], state)

	nodes[0].Link("rtsp").Announce(append(state, 0))
	expectWindows(t, nodes[1], "rtsp", nodes[0], nil)
	if err := warned(nodes[0], "too many windows"); err != nil {
		t.Error(err)
	}
}

func TestAFailedOrDisowningKeeperIsLeftOutForAWhile(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, 2, 2)
	link, number := nodes[0].Link("http"), uint64(nodes[1].Status().Label)
	back := func() error {
		if link.Owner(number) != "n1" {
			return fmt.Errorf("n1 is still left out")
		}
		return nil
	}
	link.Disowned("n1", number)
	if link.Owner(number+2) != "" || nodes[0].Link("rtsp").Keeper(number) != "n1" {
		t.Error("disowning is for a whole label, on one front")
	}
	eventually(t, back)
	link.Failed("n1")
	link.Neighbours(func(name string, _ time.Duration, _ []byte) bool { t.Errorf("%s is offered", name); return true })
	if link.Owner(number) != "" || !nodes[0].Status().Members[1].Avoided {
		t.Error("a failed member is not avoided")
	}
	eventually(t, back)
}

func TestAMemberWithoutAFrontIsNotAskedForIt(t *testing.T) {
	t.Parallel()
	a := startNode(t, Config{Name: "a", Key: newKey()})
	b := a.another(t, "b", func(c *Config) { c.Fronts = []string{"rtsp"} })
	number := uint64(settle(t, 2, a, b)["b"])
	if a.Link("http").Owner(number) != "" || a.Link("rtsp").Keeper(number) != "b" {
		t.Error("b keeps pieces for RTSP alone")
	}
	_ = b.Link("rtsp").Close()
	for _, to := range [][2]string{{"http", "b"}, {"rtsp", "b"}, {"http", "nobody"}} {
		if _, err := a.Link(to[0]).Dial(t.Context(), to[1]); err == nil {
			t.Errorf("dialled %v", to)
		}
	}
}

func BenchmarkKeeper(b *testing.B) {
	link := startNodes(b, 3, 3)[0].Link("http")
	b.ReportAllocs()
	for number := uint64(0); b.Loop(); number++ {
		link.Owner(number)
	}
}
