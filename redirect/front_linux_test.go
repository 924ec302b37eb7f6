package redirect

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/pcapgo"

	"slwcache/capture"
	"slwcache/internal/ppspp"
	"slwcache/internal/testenv"
	"slwcache/redirect/internal/store"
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
		d.Link = viewerLink
		name := flowName(d.Src, d.Dst, idOf(d))
		switch hello, err := ppspp.ParseHello(d.Payload); {
		case err == nil && hello.Channel == 0:
		case err == nil && idOf(d) == 0:
			opened[flowName(d.Dst, d.Src, hello.Channel)] = hello
			r.handshakes = append(r.handshakes, d)
		case err == nil:
			r.flows[name], err = ppspp.Negotiate(opened[name], hello)
			check(t, err)
			r.viewerIDs[flowName(d.Dst, d.Src, hello.Channel)] = idOf(d)
			r.handshakes = append(r.handshakes, d)
		case !inside(d.Src):
			r.fromPeers = append(r.fromPeers, d)
		default:
			r.requests = append(r.requests, d)
		}
	}
}

// replayOn plays a recording's handshakes and pieces through a data path, and
// then its requests. It returns every reply, with its send time cleared.
func replayOn(t *testing.T, s site, r recording, datapath string) (replies map[string][]byte, stats Stats) {
	g, d := s.newSegment(datapath, store.EthernetMTU), s.newStepped(datapath, Config{}, datapath)
	play := func(dg capture.Datagram) outcome {
		if inside(dg.Src) {
			return d.play(g, g.viewer, dg.AppendFrame(nil))
		}
		return d.play(g, g.peer, dg.AppendFrame(nil))
	}
	for _, dg := range slices.Concat(r.handshakes, r.fromPeers) {
		play(dg)
	}
	replies = map[string][]byte{}
	for _, request := range r.requests {
		name := flowName(request.Dst, request.Src, r.viewerIDs[flowName(request.Src, request.Dst, idOf(request))])
		parse := func(payload []byte) []ppspp.Message {
			messages, err := ppspp.Parse(nil, payload, r.flows[name].Format)
			check(t, err)
			return messages
		}
		var parts [][]byte
		for _, frame := range play(request).atViewer {
			var reply capture.Datagram
			if !new(capture.Decoder).Datagram(frame, &reply) || !bytes.Equal(reply.AppendFrame(nil), frame) || flowName(reply.Src, reply.Dst, idOf(reply)) != name {
				t.Fatalf("a reply with a bad header: %x", frame)
			}
			parts = append(parts, reply.Payload)
			messages := parse(reply.Payload)
			if last := messages[len(messages)-1]; last.Type == ppspp.Data {
				clear(last.Raw[len(last.Raw)-len(last.Body)-8:][:8])
				verified(t, r.flows[name], parts, parse)
				replies[fmt.Sprint(name, last.Range)], parts = slices.Concat(parts...), nil
			}
		}
	}
	return replies, d.stats()
}

func TestBothDataPathsAnswerLibswiftAlike(t *testing.T) {
	testenv.Root(t)
	t.Parallel()
	files, err := filepath.Glob(filepath.Join(testenv.Shared(t, "ppspp"), "*.pcap"))
	if err != nil || len(files) == 0 {
		t.Fatalf("no captures: %v", err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			t.Parallel()
			var want struct {
				Requested uint64 `json:"chunks_requested_inside_to_outside"`
			}
			text, err := os.ReadFile(strings.TrimSuffix(file, ".pcap") + ".json")
			if err := errors.Join(err, json.Unmarshal(text, &want)); err != nil {
				t.Fatal(err)
			}
			s, r := newSite(t), readRecording(t, file)
			kernel, kernelStats := replayOn(t, s, r, "kernel")
			user, userStats := replayOn(t, s, r, "user")
			if uint64(len(kernel)) != want.Requested || !maps.EqualFunc(kernel, user, bytes.Equal) {
				t.Errorf("%d replies from the kernel and %d from user space; want the same %d", len(kernel), len(user), want.Requested)
			}
			if kernelStats.KernelHits != kernelStats.Hits || min(kernelStats.Hits, userStats.Hits) < want.Requested || userStats.KernelHits != 0 {
				t.Errorf("want %d hits each: kernel %+v, user %+v", want.Requested, kernelStats.Counts, userStats.Counts)
			}
		})
	}
}
