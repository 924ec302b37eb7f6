package redirect

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/pcapgo"
	"golang.org/x/sys/unix"

	"slwcache/capture"
	"slwcache/internal/lab"
	"slwcache/internal/ppspp"
	"slwcache/internal/testenv"
)

// recording is a capture of libswift, sorted into what the test plays.
type recording struct {
	handshakes, fromPeers, requests []capture.Datagram
	flows                           map[string]ppspp.Params // by flowName of the peer's datagrams
	viewerIDs                       map[string]uint32       // by flowName of the viewer's
}

var insideOfCaptures = netip.MustParsePrefix("127.0.2.0/24")

func inside(a netip.AddrPort) bool { return insideOfCaptures.Contains(a.Addr()) }

func flowName(src, dst netip.AddrPort, id uint32) string { return fmt.Sprint(src, dst, id) }

func idOf(d capture.Datagram) uint32 { return binary.BigEndian.Uint32(d.Payload) }

func readRecording(t *testing.T, path string) recording {
	file, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	reader, err := pcapgo.NewReader(bytes.NewReader(file))
	if err != nil {
		t.Fatal(err)
	}
	r := recording{flows: map[string]ppspp.Params{}, viewerIDs: map[string]uint32{}}
	opened := map[string]ppspp.Hello{}
	for {
		frame, _, err := reader.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return r
		}
		var d capture.Datagram
		if err != nil || !new(capture.Decoder).Datagram(frame, &d) {
			t.Fatalf("unreadable frame: %v", err)
		}
		if inside(d.Src) == inside(d.Dst) {
			continue
		}
		d.Link = capture.Link{Src: [6]byte{2, 0, 0, 0, 0, 1}, Dst: [6]byte{2, 0, 0, 0, 0, 2}}
		name := flowName(d.Src, d.Dst, idOf(d))
		switch hello, err := ppspp.ParseHello(d.Payload); {
		case err == nil && hello.Channel == 0:
		case err == nil && idOf(d) == 0:
			opened[flowName(d.Dst, d.Src, hello.Channel)] = hello
			r.handshakes = append(r.handshakes, d)
		case err == nil:
			if r.flows[name], err = ppspp.Negotiate(opened[name], hello); err != nil {
				t.Fatal(err)
			}
			r.viewerIDs[flowName(d.Dst, d.Src, hello.Channel)] = idOf(d)
			r.handshakes = append(r.handshakes, d)
		case !inside(d.Src):
			r.fromPeers = append(r.fromPeers, d)
		default:
			r.requests = append(r.requests, d)
		}
	}
}

// tap is a packet socket on an interface of a namespace.
type tap struct{ *os.File }

func openTap(t *testing.T, ns *lab.Namespace, name string) tap {
	var fd int
	err := ns.Do(func() error {
		iface, err := net.InterfaceByName(name)
		if err != nil {
			return err
		}
		if fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0); err != nil {
			return err
		}
		all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
		return errors.Join(
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20),
			unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: iface.Index}))
	})
	if err != nil {
		t.Fatal(err)
	}
	f := os.NewFile(uintptr(fd), name)
	t.Cleanup(func() { _ = f.Close() })
	return tap{f}
}

// replayOn plays a recording's handshakes and pieces through a real front, and
// then its requests. It returns every reply, with its send time cleared.
func replayOn(t *testing.T, r recording, datapath string) (replies map[string][]byte, stats Stats) {
	campus, err := lab.NewCampus(lab.CampusConfig{Viewers: 1, Sources: 1})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = campus.Close() }()
	var front *Front
	if err := campus.Gateway.Do(func() (err error) {
		front, err = Attach(lab.LANInterface, datapath, Config{Memory: 8 << 20})
		return err
	}); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = front.Close() }()
	viewers, peers := openTap(t, campus.LAN, lab.HostInterface), openTap(t, campus.Gateway, lab.LANInterface)
	send := func(d capture.Datagram) {
		to := peers
		if inside(d.Src) {
			to = viewers
		}
		if _, err := to.Write(d.AppendFrame(nil)); err != nil {
			t.Fatal(err)
		}
	}
	parse := func(name string, payload []byte) []ppspp.Message {
		messages, err := ppspp.Parse(nil, payload, r.flows[name].Format)
		if err != nil {
			t.Fatal(err)
		}
		return messages
	}
	until := func(what string, done func(Stats) bool) {
		for deadline := time.Now().Add(20 * time.Second); !done(front.Stats()); time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("gave up waiting for %s: %+v", what, front.Stats())
			}
		}
	}

	for _, d := range r.handshakes {
		send(d)
		time.Sleep(time.Millisecond) // the two taps are not in step
	}
	until("the flows", func(s Stats) bool { return s.Flows == len(r.flows) })
	var fetched uint64
	for _, d := range r.fromPeers {
		send(d)
		for _, m := range parse(flowName(d.Src, d.Dst, idOf(d)), d.Payload) {
			if m.Type == ppspp.Data {
				fetched += uint64(len(m.Body))
				until("a piece", func(s Stats) bool { return s.BytesFetched == fetched })
			}
		}
	}

	replies = map[string][]byte{}
	viewers = openTap(t, campus.LAN, lab.HostInterface) // one that has not seen the peers' datagrams
	for _, d := range r.requests {
		name := flowName(d.Dst, d.Src, r.viewerIDs[flowName(d.Src, d.Dst, idOf(d))])
		wanted := map[uint64]bool{}
		for _, m := range parse(name, d.Payload) {
			for n := m.Range.First; m.Type == ppspp.Request && n <= m.Range.Last; n++ {
				wanted[n] = true
			}
		}
		send(d)
		var parts [][]byte
		for tries := 0; len(wanted) > 0; {
			reply, ok := viewers.next(t)
			if !ok { // on a starved machine the kernel passes requests by
				if tries++; tries == 10 {
					t.Fatalf("no reply to %x: %+v", d.Payload, front.Stats())
				}
				send(d)
				continue
			}
			if flowName(reply.Src, reply.Dst, idOf(reply)) != name {
				continue
			}
			messages := parse(name, reply.Payload)
			last := messages[len(messages)-1]
			if parts = append(parts, reply.Payload); last.Type != ppspp.Data {
				continue
			}
			clear(last.Raw[len(last.Raw)-len(last.Body)-8:][:8])
			verified(t, r.flows[name], parts, func(b []byte) []ppspp.Message { return parse(name, b) })
			replies[fmt.Sprint(name, last.Range)], parts = slices.Concat(parts...), nil
			delete(wanted, last.Range.First)
		}
	}
	if err := front.Close(); err != nil {
		t.Fatal(err)
	}
	return replies, front.Stats()
}

// next returns the next datagram for a viewer.
func (p tap) next(t *testing.T) (d capture.Datagram, ok bool) {
	for {
		frame := make([]byte, 2048)
		_ = p.SetReadDeadline(time.Now().Add(2 * time.Second))
		n, err := p.Read(frame)
		if err != nil {
			return d, false
		}
		if new(capture.Decoder).Datagram(frame[:n], &d) && inside(d.Dst) {
			sum := d.Checksum
			if new(capture.Decoder).Datagram(d.AppendFrame(nil), &d); d.Checksum != sum {
				t.Fatalf("checksum %04x, want %04x", sum, d.Checksum)
			}
			return d, true
		}
	}
}

func TestBothDataPathsAnswerLibswiftAlike(t *testing.T) {
	testenv.Root(t)
	files, err := filepath.Glob(filepath.Join(testenv.Shared(t, "ppspp"), "*.pcap"))
	if err != nil || len(files) == 0 {
		t.Fatalf("no captures: %v", err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			var want struct {
				Requested uint64 `json:"chunks_requested_inside_to_outside"`
			}
			text, err := os.ReadFile(strings.TrimSuffix(file, ".pcap") + ".json")
			if err := errors.Join(err, json.Unmarshal(text, &want)); err != nil {
				t.Fatal(err)
			}
			r := readRecording(t, file)
			kernel, kernelStats := replayOn(t, r, "kernel")
			user, userStats := replayOn(t, r, "user")
			if uint64(len(kernel)) != want.Requested || !maps.EqualFunc(kernel, user, bytes.Equal) {
				t.Errorf("%d replies from the kernel and %d from user space; want the same %d", len(kernel), len(user), want.Requested)
			}
			if kernelStats.KernelHits != kernelStats.Hits || min(kernelStats.Hits, userStats.Hits) < want.Requested || userStats.KernelHits != 0 {
				t.Errorf("want %d hits each: kernel %+v, user %+v", want.Requested, kernelStats.Counts, userStats.Counts)
			}
		})
	}
}
