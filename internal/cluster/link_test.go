package cluster

import (
	"bytes"
	"io"
	"net"
	"testing"
	"time"

	"slwcache/internal/testenv"
)

func (r rig) transfer(from, to net.Conn, data []byte) {
	r.Helper()
	go func() {
		_, _ = from.Write(data)
		_ = from.Close()
	}()
	if got, err := io.ReadAll(to); err != nil || !bytes.Equal(got, data) {
		r.Fatalf("got %d of %d bytes: %v", len(got), len(data), err)
	}
}

func TestEachNumberHasOneOwnerThatCanBeReached(t *testing.T) {
	simulate(t, func(r rig) {
		nodes := r.startNodes(3, DefaultLabels)
		for _, owner := range nodes {
			number := uint64(300 + owner.Status().Label)
			for _, n := range nodes {
				got := n.Link("http").Owner(number)
				if n == owner && got != "" || n != owner && got != owner.name {
					r.Errorf("%s gives %s's number to %q", n.name, owner.name, got)
				}
			}
		}
		dialled, accepted := r.connect(nodes[1], nodes[2])
		if dialled.RemoteAddr().String() != "n2" || accepted.RemoteAddr().String() != "n1" {
			r.Errorf("the ends are %v and %v", dialled.RemoteAddr(), accepted.RemoteAddr())
		}
		data := bytes.Repeat(newKey(), 1<<16)
		r.transfer(accepted, dialled, data)
		if in, out := nodes[1].Status().Members[2].BytesIn, nodes[2].Status().Members[1].BytesOut; in != uint64(len(data)) || out != in {
			r.Errorf("counted %d in and %d out of %d", in, out, len(data))
		}
	})
}

func (r rig) expectWindows(at *node, front string, of *node, want []byte) {
	r.Helper()
	testenv.Eventually(r, at.name+" has the windows of "+of.name, func() (has bool) {
		at.Link(front).Peers(func(name string, _ time.Duration, state []byte) bool {
			has = name == of.name && bytes.Equal(state, want)
			return !has
		})
		return has
	})
}

func TestWindowsOfAnySizeReachOldAndNewMembers(t *testing.T) {
	simulate(t, func(r rig) {
		nodes := r.startNodes(3, 3)
		var state []byte
		edge := maxDatagram - WindowsSize("n0", 0)
		for _, size := range []int{1, edge, edge + 1, 0, maxAnnounce} {
			state = bytes.Repeat(newKey(), maxAnnounce/keySize)[:size]
			nodes[0].Link("rtsp").Announce(state)
			r.expectWindows(nodes[1], "rtsp", nodes[0], state)
			r.expectWindows(nodes[2], "rtsp", nodes[0], state)
		}
		r.expectWindows(nodes[1], "http", nodes[0], nil)
		r.expectWindows(nodes[1].another("n3", nil), "rtsp", nodes[0], state)

		nodes[0].Link("rtsp").Announce(append(state, 0))
		r.expectWindows(nodes[1], "rtsp", nodes[0], nil)
		nodes[0].awaitWarning("too many windows")
	})
}

func TestAFailedOrDisowningOwnerIsLeftOutForAWhile(t *testing.T) {
	simulate(t, func(r rig) {
		nodes := r.startNodes(2, 2)
		link, number := nodes[0].Link("http"), uint64(nodes[1].Status().Label)
		backAfter := func(d time.Duration) {
			r.Helper()
			time.Sleep(d - time.Nanosecond)
			before := link.Owner(number)
			time.Sleep(time.Nanosecond)
			if after := link.Owner(number); before != "" || after != "n1" {
				r.Errorf("the owner is %q just before %v, and then %q", before, d, after)
			}
		}
		time.Sleep(time.Second) // for the last run to end, which would clear a disowning
		link.Disowned("n1", number)
		if link.Owner(number+2) != "" || nodes[0].Link("rtsp").Owner(number) != "n1" {
			r.Error("disowning is for a whole label, on one front")
		}
		backAfter(disownTime)
		link.Failed("n1")
		link.Peers(func(name string, _ time.Duration, _ []byte) bool { r.Errorf("%s is offered", name); return true })
		if link.Owner(number) != "" || !nodes[0].Status().Members[1].Avoided {
			r.Error("a failed member is not avoided")
		}
		backAfter(avoidTime)
	})
}

func TestAMemberWithoutAFrontIsNotAskedForIt(t *testing.T) {
	simulate(t, func(r rig) {
		a := r.start(Config{Name: "a", Key: newKey()})
		b := a.another("b", func(c *Config) { c.Fronts = []string{"rtsp"} })
		number := uint64(r.settle(2, a, b)["b"])
		if a.Link("http").Owner(number) != "" || a.Link("rtsp").Owner(number) != "b" {
			r.Error("b owns pieces for RTSP alone")
		}
		_ = b.Link("rtsp").Close()
		for _, to := range [][2]string{{"http", "b"}, {"rtsp", "b"}, {"http", "nobody"}} {
			if _, err := a.Link(to[0]).Dial(r.Context(), to[1]); err == nil {
				r.Errorf("dialled %v", to)
			}
		}
	})
}

func TestOwnerAllocatesNothing(t *testing.T) {
	simulate(t, func(r rig) {
		nodes := r.startNodes(2, 2)
		link, number := nodes[0].Link("http"), uint64(nodes[1].Status().Label)
		if allocations := testing.AllocsPerRun(1000, func() { link.Owner(number) }); allocations > 0 {
			r.Errorf("%v allocations", allocations)
		}
	})
}
