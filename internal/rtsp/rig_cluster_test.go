package rtsp_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"

	"slwcache/internal/cluster"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/rtsp"
)

// node is a proxy on a real member of a cluster.
type node struct {
	*rig
	member *cluster.Cluster
	link   *faultyLink
}

// faultyLink can hold up all of a node's transfers, as a cut cable or a frozen process does.
type faultyLink struct {
	*cluster.Link
	cut  atomic.Bool
	mute atomic.Bool // its announcements go stale
}

func (l *faultyLink) Announce(state []byte) {
	if !l.mute.Load() {
		l.Link.Announce(state)
	}
}

func (l *faultyLink) Accept() (net.Conn, error) { return l.wrap(l.Link.Accept()) }

func (l *faultyLink) Dial(ctx context.Context, node string) (net.Conn, error) {
	if l.cut.Load() {
		<-ctx.Done()
	}
	return l.wrap(l.Link.Dial(ctx, node))
}

func (l *faultyLink) wrap(c net.Conn, err error) (net.Conn, error) {
	if err != nil {
		return nil, err
	}
	return &faultyConn{Conn: c, link: l}, nil
}

type faultyConn struct {
	net.Conn
	link   *faultyLink
	closed atomic.Bool
}

func (c *faultyConn) Write(p []byte) (int, error) {
	for c.link.cut.Load() && !c.closed.Load() {
		time.Sleep(10 * time.Millisecond)
	}
	return c.Conn.Write(p)
}

func (c *faultyConn) Close() error {
	c.closed.Store(true)
	return c.Conn.Close()
}

// newNodes starts a node for each origin, and waits until all have heard each other.
func newNodes(t *testing.T, cfg rtsp.Config, origins ...*origin) (nodes []*node) {
	t.Helper()
	key, join := make([]byte, 32), []string(nil)
	_, _ = rand.Read(key)
	for i, o := range origins {
		member, err := cluster.Start(cluster.Config{Address: "127.0.0.1:0", Name: fmt.Sprint("n", i), Key: key, Join: join, Fronts: []string{"rtsp"}})
		must(t, err)
		t.Cleanup(func() { member.Close() })
		join = append(join, member.Addr().String())
		link := &faultyLink{Link: member.Link("rtsp")}
		cfg.Neighbours = link
		nodes = append(nodes, &node{newRig(t, false, o, cfg), member, link})
	}
	for _, n := range nodes {
		waitFor(t, "announcements", func() bool {
			heard := 0
			n.link.Neighbours(func(_ string, _ time.Duration, state []byte) bool {
				if _, err := timeshift.ParseSummary(state); err == nil {
					heard++
				}
				return true
			})
			return heard == len(nodes)-1
		})
	}
	return nodes
}

// fetcher waits until just one node has a session with the origin, and returns it and the others.
func fetcher(t *testing.T, nodes []*node) (one *node, others []*node) {
	t.Helper()
	waitFor(t, "one session with the origin", func() bool {
		one, others = nil, nil
		for _, n := range nodes {
			if n.Stats().Upstream == 0 {
				others = append(others, n)
			} else {
				one = n
			}
		}
		return len(others) == len(nodes)-1
	})
	return one, others
}

// watchAll starts a live viewer on each node at the same moment.
func watchAll(t *testing.T, nodes []*node) map[*node]run {
	t.Helper()
	runs := map[*node]run{}
	for _, n := range nodes {
		runs[n] = run{viewer: n.open("")}
	}
	for _, r := range runs {
		r.send("PLAY", r.url)
	}
	for _, r := range runs {
		if res := r.response("PLAY"); res.StatusCode != base.StatusOK {
			t.Fatalf("PLAY: status %d", res.StatusCode)
		}
		r.frames(2)
	}
	return runs
}

// intact checks each packet of a run, and returns how many frames it lacks. A
// hole must follow a whole frame, and end at a key frame.
func (r *rig) intact(got run) (lost int) {
	r.t.Helper()
	got.continuous()
	packets := got.packets()
	for i := 1; i < len(packets); i++ {
		a, b := packets[i-1], packets[i]
		next := b.frame == a.frame && b.part == a.part+1 && b.Timestamp == a.Timestamp ||
			b.frame == a.frame+1 && b.part == 0 && a.Marker && (b.Timestamp-a.Timestamp == frameTicks || b.frame%r.origin.codec.group == 0)
		if hole := a.Marker && b.frame > a.frame && b.frame%r.origin.codec.group == 0 && b.part == 0; !next && !hole {
			r.t.Fatalf("frame %d part %d follows frame %d part %d, %d ticks on", b.frame, b.part, a.frame, a.part, b.Timestamp-a.Timestamp)
		}
		if string(b.Payload) != string(r.origin.payload(b.frame, b.part)) {
			r.t.Fatalf("frame %d part %d has wrong bytes", b.frame, b.part)
		}
		lost += max(b.frame-a.frame-1, 0)
	}
	for sound := got.track(1).packets; len(sound) > 1; sound = sound[1:] {
		if step := sound[1].frame - sound[0].frame; step < 1 || step > 2 && lost == 0 {
			r.t.Fatalf("the sound of frame %d follows that of %d", sound[1].frame, sound[0].frame)
		}
	}
	if got.ended() {
		r.t.Fatal("the viewer was told that the stream has ended")
	}
	return lost
}

// detour passes connections on to an origin, and can hold up those that are open.
type detour struct {
	addr         string
	opened, held atomic.Int32 // the first so many are held
}

func newDetour(t *testing.T, to string) *detour {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { l.Close() })
	d := &detour{addr: l.Addr().String()}
	pass := func(from, to net.Conn, number int32) {
		defer to.Close()
		buf := make([]byte, 4096)
		for n, err := from.Read(buf); err == nil; n, err = from.Read(buf) {
			for number <= d.held.Load() && t.Context().Err() == nil {
				time.Sleep(10 * time.Millisecond)
			}
			_, _ = to.Write(buf[:n])
		}
	}
	go func() {
		for in, err := l.Accept(); err == nil; in, err = l.Accept() {
			if out, err := net.Dial("tcp", to); err == nil {
				number := d.opened.Add(1)
				go pass(in, out, number)
				go pass(out, in, number)
			}
		}
	}()
	return d
}
