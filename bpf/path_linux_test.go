package bpf

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"slwcache/internal/testenv"
)

// TestMain lets the test binary play a gateway that is then killed.
func TestMain(m *testing.M) {
	if how := os.Getenv("SLWCACHE_TEST_ATTACH"); how != "" {
		p := must(Open("lan", Options{Memory: 1 << 20, MaxFlows: 1, Answer: true, Legacy: how == "clsact"}))
		fmt.Println("attached")
		_, _ = io.Copy(io.Discard, os.Stdin)
		must(0, p.Close())
		return
	}
	m.Run()
}

func (r *rig) filters() (n int) {
	for _, hook := range hooks {
		n += len(must(netlink.FilterList(must(netlink.LinkByName("lan")), hook)))
	}
	return n
}

func wantError(t testing.TB, err, kind error, advice string) {
	t.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) || !strings.Contains(err.Error(), advice) || strings.Contains(err.Error(), "\n") {
		t.Errorf("got %q, want one line with %q of kind %v", err, advice, kind)
	}
}

func openError(iface string, o Options) error {
	p, err := Open(iface, o)
	if err == nil {
		_ = p.Close()
	}
	return err
}

func TestRestartAfterKill(t *testing.T) {
	t.Parallel()
	for _, c := range [][2]string{{"tcx", "tcx"}, {"clsact", "clsact"}, {"clsact", "tcx"}} {
		t.Run(c[0]+" then "+c[1], func(t *testing.T) {
			r, filters := newNetwork(t), map[string]int{"clsact": 2}
			if _, err := link.QueryPrograms(link.QueryOptions{Target: 1, Attach: ebpf.AttachTCXIngress}); err != nil {
				filters["tcx"] = 2 // this kernel has only clsact
			}
			first := exec.Command(must(os.Executable()))
			first.Env, first.Stderr = append(os.Environ(), "SLWCACHE_TEST_ATTACH="+c[0]), os.Stderr
			must(first.StdinPipe())
			out := must(first.StdoutPipe())
			check(t, first.Start())
			if _, err := bufio.NewReader(out).ReadString('\n'); err != nil {
				t.Error("the first gateway did not attach")
			}
			wantError(t, openError("lan", Options{Memory: 1 << 20}), ErrBusy, "stop it")
			check(t, first.Process.Kill())
			_ = first.Wait()
			if n := r.filters(); n != filters[c[0]] {
				t.Fatalf("%d filters after the kill", n)
			}

			r.start(Options{Answer: true, Legacy: c[1] == "clsact"})
			if n := r.filters(); n != filters[c[1]] {
				t.Fatalf("%d filters after the restart", n)
			}
			check(t, r.SetFlow(plain4.flow(Answer)))
			r.hold(1)
			plain4.wantReplies(t, r.send(r.viewer, plain4.up(request(1, 1))).atViewer, 1)

			check(t, r.Close())
			wantFrames(t, r.send(r.viewer, plain4.up(request(1, 1))).atPeer, plain4.up(request(1, 1)))
			if n := r.filters(); n != 0 {
				t.Fatalf("%d filters after Close", n)
			}
		})
	}
}

func TestClsactLeavesOthersAlone(t *testing.T) {
	t.Parallel()
	r := newNetwork(t)
	lan := must(netlink.LinkByName("lan"))
	before := len(must(netlink.QdiscList(lan)))
	check(t, openError("lan", Options{Memory: 1 << 20, Legacy: true}))
	if after := len(must(netlink.QdiscList(lan))); after != before {
		t.Errorf("%d qdiscs after Close, %d before", after, before)
	}

	attrs := netlink.QdiscAttrs{LinkIndex: lan.Attrs().Index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT}
	check(t, netlink.QdiscAdd(&netlink.Ingress{QdiscAttrs: attrs}))
	wantError(t, openError("lan", Options{Memory: 1 << 20, Legacy: true}), nil, "clsact")
	check(t, netlink.QdiscDel(&netlink.Ingress{QdiscAttrs: attrs}))

	check(t, netlink.QdiscAdd(&netlink.Clsact{QdiscAttrs: attrs}))
	check(t, netlink.FilterAdd(&netlink.U32{ClassId: 1, FilterAttrs: netlink.FilterAttrs{
		LinkIndex: lan.Attrs().Index, Parent: netlink.HANDLE_MIN_INGRESS, Priority: 1, Protocol: unix.ETH_P_ARP,
	}}))
	theirs := r.filters()
	check(t, openError("lan", Options{Memory: 1 << 20, Legacy: true}))
	if n := r.filters(); n != theirs || n == 0 {
		t.Errorf("%d filters after Close, %d before", n, theirs)
	}
}

func TestOpenSaysWhatToDo(t *testing.T) {
	newNetwork(t)
	o := Options{Memory: 1 << 20}
	wantError(t, openError("eth9", o), ErrNoInterface, "ip link")
	wantError(t, openError("lo", o), ErrNoInterface, "Ethernet")
	wantError(t, openError("lan", Options{Memory: 100}), nil, "--memory")
	wantError(t, openError("lan", Options{Memory: 1 << 20, RingBytes: 100000}), nil, "power of two")
	wantError(t, openError("lan", Options{Memory: 1 << 20, MaxFlows: -1}), nil, "flows")

	// Capabilities belong to the thread, which ends with the test.
	header, sets := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{}
	check(t, unix.Capget(&header, &sets[0]))
	sets[0].Effective, sets[1].Effective = 1<<unix.CAP_NET_ADMIN|1<<unix.CAP_NET_RAW, 1<<(unix.CAP_BPF-32)|1<<(unix.CAP_PERFMON-32)
	check(t, unix.Capset(&header, &sets[0]))
	check(t, openError("lan", Options{Memory: 1 << 20, Answer: true}))
	sets[1].Effective = 1 << (unix.CAP_BPF - 32)
	check(t, unix.Capset(&header, &sets[0]))
	wantError(t, openError("lan", o), ErrPrivileges, "root")
}

func TestExplainLoad(t *testing.T) {
	wantError(t, explainLoad(unix.EINVAL, "4.19.0-27-amd64"), ErrOldKernel, "5.15 or later")
	wantError(t, explainLoad(unix.EINVAL, "5.10.0"), ErrOldKernel, "5.10.0")
	wantError(t, explainLoad(ebpf.ErrNotSupported, "6.1.0"), ErrOldKernel, "built with eBPF")
	wantError(t, explainLoad(unix.EPERM, "6.1.0"), ErrPrivileges, "root")
	wantError(t, explainLoad(unix.ENOMEM, "6.1.0"), unix.ENOMEM, "--memory")
	wantError(t, explainLoad(unix.EINVAL, "5.15.0"), unix.EINVAL, "load")
}

func TestFlowTable(t *testing.T) {
	r := newRig(t, Options{MaxFlows: 2})
	check(t, r.SetFlow(plain4.flow(Divert)))
	half := plain6.flow(Divert)
	half.ViewerID = 0
	check(t, r.SetFlow(half))

	extra := plain4.tagged(Tag{Type: 0x8100, Control: 1})
	wantError(t, r.SetFlow(extra.flow(Divert)), nil, "full")
	r.wantUntouched("half of a refused flow", r.loaded.egress, extra.down(have(1, 1)), 0)
	check(t, r.DeleteFlow(half))
	check(t, r.DeleteFlow(half))
	check(t, r.SetFlow(extra.flow(Divert)))
	check(t, r.SetFlow(extra.flow(Answer))) // a change needs no room
	r.wantUntouched("watched", r.loaded.egress, extra.down(have(1, 1)), 1)

	for advice, spoil := range map[string]func(*Flow){
		"family":     func(f *Flow) { f.Peer = netip.MustParseAddrPort("[fd00::2]:1") },
		"cookie":     func(f *Flow) { f.Cookie = 0 },
		"mode":       func(f *Flow) { f.Mode = 9 },
		"channel id": func(f *Flow) { f.ViewerID = 0 },
		"range":      func(f *Flow) { f.HashSize = -1 },
	} {
		f := plain4.flow(Answer)
		spoil(&f)
		wantError(t, r.SetFlow(f), nil, advice)
	}
}

func TestWhatEndsAWait(t *testing.T) {
	r := newRig(t, Options{RingBytes: 1 << 16})
	check(t, r.SetFlow(plain4.flow(Divert)))
	send := func(frame []byte) {
		r.alive()
		must(unix.Write(r.viewer.tap, frame))
	}
	for name, end := range map[string]func(){
		"Wake": r.Wake,
		"a taken datagram behind a quiet one": func() {
			send(plain4.up(ack(1)))
			send(plain4.up(request(1, 1)))
		},
		"a filling ring": func() {
			for range 200 {
				send(plain4.up(ack(1)))
			}
		},
	} {
		done := make(chan error, 1)
		go func() { done <- r.Wait(time.Hour) }()
		testenv.Eventually(t, "it waits", func() bool { return atomic.LoadUint32(r.ring.asleep) != 0 })
		end()
		select {
		case err := <-done:
			check(t, err)
		case <-time.After(testenv.Patience):
			t.Fatalf("%s did not end the wait", name)
		}
		r.settle()
	}
	r.Wake()
	check(t, r.Wait(time.Hour))
}

func TestReadAndSendDoNotAllocate(t *testing.T) {
	r := newRig(t, Options{})
	check(t, r.SetFlow(plain4.flow(Divert)))
	frame, events := plain4.up(request(1, 1)), 0
	forward := func(e *Event) {
		events++
		r.ToPeer(lanIndex, e.Frame)
	}
	allocations := testing.AllocsPerRun(50, func() {
		r.alive()
		must(unix.Write(r.viewer.tap, frame))
		check(t, errors.Join(r.Wait(time.Millisecond), r.Read(forward)))
		check(t, errors.Join(r.Wait(time.Millisecond), r.Read(forward)))
		r.Flush()
	})
	if allocations != 0 || events == 0 {
		t.Errorf("%v allocations a round, %d events", allocations, events)
	}
}
