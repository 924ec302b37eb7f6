package conns

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/front"
	"slwcache/internal/testenv"
)

// rig is a table on a clock of the test's, which also says when to sweep.
type rig struct {
	*testing.T
	table    *table
	warnings *front.Warnings
	clock    atomic.Int64
	nextFD   atomic.Int64
}

func newRig(t *testing.T, files int) *rig {
	t.Parallel()
	r := &rig{T: t, warnings: front.NewWarnings(zerolog.Nop(), time.Now)}
	r.table = &table{
		now:         func() time.Duration { return time.Duration(r.clock.Load()) },
		descriptors: func() descriptors { return descriptors{limit: files, next: int(r.nextFD.Load())} },
		sockets:     map[*Conn]struct{}{}, sweeping: true,
	}
	r.pass(time.Second)
	return r
}

func (r *rig) pass(d time.Duration) { r.clock.Add(int64(d)) }

func (r *rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) wantWarnings(reasons ...string) {
	r.Helper()
	var got []string
	for _, w := range r.warnings.Recent() {
		got = append(got, w.Reason)
	}
	if !slices.Equal(got, reasons) {
		r.Errorf("warned of %q, want %q", got, reasons)
	}
}

// port says "no" to those whom it refuses, once they have sent two bytes.
type port struct {
	*rig
	addr     net.Addr
	admitted chan *Conn
}

func (r *rig) listen(maxConns int, stallTimeout time.Duration) *port {
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	r.check(err)
	l := r.table.limit(tcp, Config{Front: "test", Max: maxConns, Warnings: r.warnings, StallTimeout: stallTimeout, Refuse: func(c net.Conn) {
		_, _ = io.ReadFull(c, make([]byte, 2))
		_, _ = io.WriteString(c, "no")
	}})
	r.Cleanup(func() { l.Close() })
	p := &port{r, l.Addr(), make(chan *Conn, maxConns)}
	go func() {
		for c, err := l.Accept(); err == nil; c, err = l.Accept() {
			p.admitted <- c.(*Conn)
		}
	}()
	return p
}

func (p *port) dial(first string) net.Conn {
	c, err := net.Dial("tcp", p.addr.String())
	p.check(err)
	p.Cleanup(func() { c.Close() })
	_ = c.SetDeadline(time.Now().Add(testenv.Patience))
	_, _ = io.WriteString(c, first) // it may have been closed already
	return c
}

func (p *port) admit() (client net.Conn, server *Conn) {
	p.Helper()
	client = p.dial("")
	select {
	case server = <-p.admitted:
		p.Cleanup(func() { server.Close() })
	case <-time.After(testenv.Patience):
		p.Fatal("a client was not admitted")
	}
	return client, server
}

func (r *rig) wantLast(c net.Conn, want string) {
	r.Helper()
	if got, err := io.ReadAll(c); string(got) != want || errors.Is(err, os.ErrDeadlineExceeded) {
		r.Fatalf("read %q and %v, want %q and the end", got, err, want)
	}
}

// fill queues bytes for a client that does not read until no more fit, and returns them.
func (r *rig) fill(c *Conn) (sent []byte) {
	chunk := bytes.Repeat([]byte("0123456789abcdef"), 4<<10)
	r.check(c.Socket.Write(func(fd uintptr) bool {
		for n, err := syscall.Write(int(fd), chunk); err == nil; n, err = syscall.Write(int(fd), chunk) {
			sent = append(sent, chunk[:n]...)
		}
		return true
	}))
	return sent
}

func isOpen(c *Conn) bool { return c.SetReadDeadline(time.Time{}) == nil }

func TestLongestIdleConnectionMakesWay(t *testing.T) {
	r := newRig(t, 1024)
	p := r.listen(3, time.Minute)
	_, busy := p.admit()
	oldest, first := p.admit()
	_, second := p.admit()
	for _, c := range []*Conn{busy, first, second} {
		r.pass(time.Millisecond)
		c.Idle()
	}
	busy.Busy()
	r.wantLast(p.dial("hi"), "no")
	r.wantWarnings("connections")

	r.pass(minIdle)
	p.admit()
	r.wantLast(oldest, "")
	if !isOpen(busy) || !isOpen(second) {
		t.Error("more than one made way")
	}
}

func TestListenersShareTheDescriptors(t *testing.T) {
	r := newRig(t, 16)
	a, b := r.listen(100, time.Minute), r.listen(100, time.Minute)
	var last *Conn
	for range 10 {
		_, last = a.admit()
	}
	r.wantLast(b.dial("hi"), "no")
	r.wantWarnings("open_files")
	last.Idle()
	r.pass(minIdle)
	_, last = b.admit()

	last.Close()
	r.nextFD.Store(14) // others have taken them
	r.wantLast(a.dial("hi"), "no")
	r.nextFD.Store(13)
	a.admit()
}

func TestClientsThatNeverFinishAskingHoldNobodyUp(t *testing.T) {
	r := newRig(t, 16) // one is refused at a time
	p := r.listen(1, time.Minute)
	p.admit()
	r.wantLast(p.dial(""), "no")
	var slow []net.Conn
	for range 100 { // their turns would add up to more than our patience
		slow = append(slow, p.dial("h"))
	}
	if _, err := io.ReadAll(slow[99]); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the last was left waiting")
	}
}

func TestStalledClientIsResetThoughNoWriteWaits(t *testing.T) {
	r := newRig(t, 1024)
	p := r.listen(2, time.Minute)
	client, stalled := p.admit()
	_, quiet := p.admit()
	r.fill(stalled)
	testenv.Eventually(t, "it is closed", func() bool {
		r.pass(time.Minute)
		r.table.sweep()
		return !isOpen(stalled)
	})
	if _, err := io.ReadAll(client); !errors.Is(err, syscall.ECONNRESET) || !isOpen(quiet) || testenv.QueuedBytes(t, p.addr) != 0 {
		t.Errorf("the stalled client read %v; the quiet one is open: %t", err, isOpen(quiet))
	}
	r.wantWarnings()
}

func TestSlowClientIsNotStalled(t *testing.T) {
	r := newRig(t, 1024)
	client, slow := r.listen(1, time.Minute).admit()
	for range 5 {
		n := len(r.fill(slow))
		r.pass(time.Minute)
		r.table.sweep()
		_, err := io.CopyN(io.Discard, client, int64(n))
		r.check(err)
		testenv.Eventually(t, "all is acknowledged", func() bool { return readQueue(slow.Socket).bytes == 0 })
	}
	if !isOpen(slow) {
		t.Error("it was closed")
	}
}

func TestStalledClientsShareABudget(t *testing.T) {
	r := newRig(t, 4096)
	const clients = 800
	p := r.listen(clients, time.Hour)
	var all []*Conn
	for range clients {
		_, c := p.admit()
		all = append(all, c)
	}
	testenv.Eventually(t, "the queues are over the budget", func() bool {
		for _, c := range all {
			r.fill(c)
		}
		return testenv.QueuedBytes(t, p.addr) > maxStalledBytes*5/4
	})
	testenv.Eventually(t, "they are within it", func() bool {
		r.pass(minStall)
		r.table.sweep()
		return testenv.QueuedBytes(t, p.addr) <= maxStalledBytes
	})
	if left := testenv.QueuedBytes(t, p.addr); left < maxStalledBytes/2 {
		t.Errorf("so many were dropped that only %d bytes are left", left)
	}
	r.wantWarnings("stalled")
}

func TestCloseDeliversWhatIsQueued(t *testing.T) {
	r := newRig(t, 1024)
	client, c := r.listen(1, time.Hour).admit()
	sent := r.fill(c)
	r.table.sweep()
	r.pass(minStall)
	r.table.sweep()
	r.check(c.Close())
	if got, err := io.ReadAll(client); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("read %d of %d bytes, and %v", len(got), len(sent), err)
	}
}

func TestClosedSocketDoesNotOutlastAStall(t *testing.T) {
	r := newRig(t, 1024)
	p := r.listen(1, 500*time.Millisecond)
	_, c := p.admit()
	r.fill(c)
	r.check(c.Close())
	testenv.Eventually(t, "the kernel has let go", func() bool { return testenv.QueuedBytes(t, p.addr) == 0 })
}
