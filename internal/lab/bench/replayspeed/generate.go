package replayspeed

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"

	"github.com/gopacket/gopacket/layers"

	"slwcache/capture"
	"slwcache/internal/lab"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/lab/demo"
	"slwcache/internal/lab/ppspplab"
)

// otherEvery makes one packet in so many something other than PPSPP.
const otherEvery = 5

// Generate writes a capture of exactly so many packets: the demo's crowd, show
// after show with new channels each time, among other traffic.
func Generate(ctx context.Context, w io.Writer, packets int64) error {
	run, stop := context.WithCancel(ctx)
	defer stop()
	recorder, other := demo.NewRecorder(w), newBackground()
	recorder.Tap = func() {
		if n := recorder.Packets(); n < packets && (n+1)%otherEvery == 0 {
			recorder.Write(other.next())
		}
		if recorder.Packets() >= packets {
			stop()
		}
	}
	for seed := uint64(1); recorder.Packets() < packets; seed++ {
		audience, err := ppspplab.NewAudience(lab.Show{
			Viewers: demo.DefaultViewers, Channels: demo.ChannelsFor(demo.DefaultViewers), Duration: lab.MaxDuration, Seed: seed,
		})
		if err != nil {
			return err
		}
		if err := recorder.Play(run, audience); err != nil && (ctx.Err() != nil || !errors.Is(err, context.Canceled)) {
			return err
		}
	}
	return nil
}

const (
	// A download is so many full TCP segments.
	segmentSize, downloadSegments = 1400, 40
	// Of so many downloads one is an HLS segment; the others are TLS.
	hlsEvery = 4
	// hlsViewers fetch each HLS segment.
	hlsViewers = 3
	firstPort  = 32768
	tlsHeader  = 5
)

// background is endless traffic that is not PPSPP: a DNS query and then a
// download, each on a new flow, so that a table with no limit would grow.
type background struct {
	random    *rand.ChaCha8
	downloads int
	frames    [][]byte
	id        uint16

	ends [2]netip.AddrPort // the client and the server
	seq  [2]uint32
}

const client, server = 0, 1

func newBackground() *background { return &background{random: rand.NewChaCha8([32]byte{})} }

func (b *background) next() []byte {
	if len(b.frames) == 0 {
		b.download()
	}
	frame := b.frames[0]
	b.frames = b.frames[1:]
	return frame
}

func (b *background) download() {
	n := b.downloads
	b.downloads++
	host := lab.SourceAddr(false, lab.MaxChannels-1).Addr()
	from := netip.AddrPortFrom(lab.ViewerAddr(false, n%lab.MaxViewers).Addr(), uint16(firstPort+n%firstPort))
	b.lookUp(from, netip.AddrPortFrom(host, 53))

	port, request, reply := uint16(443), b.clientHello(), ""
	if n%hlsEvery == 0 {
		port = 80
		request = fmt.Appendf(nil, "GET /live/%d.ts HTTP/1.1\r\nHost: video.example\r\n\r\n", n/hlsEvery/hlsViewers)
		// Called video/mp2t, the noise would be parsed by tshark, and slow it unfairly.
		reply = fmt.Sprintf("HTTP/1.1 200 OK\r\nContent-Type: application/octet-stream\r\nContent-Length: %d\r\n\r\n", downloadSegments*segmentSize)
	}
	b.ends = [2]netip.AddrPort{from, netip.AddrPortFrom(host, port)}
	b.seq = [2]uint32{uint32(b.random.Uint64()), uint32(b.random.Uint64())}
	b.send(client, layers.TCP{SYN: true}, nil)
	b.send(server, layers.TCP{SYN: true, ACK: true}, nil)
	b.send(client, layers.TCP{ACK: true}, request)
	if reply != "" {
		b.send(server, layers.TCP{ACK: true}, []byte(reply))
	}
	for i := range downloadSegments {
		body := b.noise(segmentSize)
		if reply == "" {
			binary.BigEndian.AppendUint16(append(body[:0], 23, 3, 3), segmentSize-tlsHeader) // application data
		}
		b.send(server, layers.TCP{ACK: true}, body)
		if i%2 == 1 {
			b.send(client, layers.TCP{ACK: true}, nil)
		}
	}
	b.send(server, layers.TCP{ACK: true, FIN: true}, nil)
	b.send(client, layers.TCP{ACK: true, FIN: true}, nil)
}

func (b *background) noise(size int) []byte {
	p := make([]byte, size)
	_, _ = b.random.Read(p) // never fails
	return p
}

// clientHello offers one cipher suite and no extensions (RFC 5246, section 7.4.1.2).
func (b *background) clientHello() []byte {
	hello := append([]byte{22, 3, 1, 0, 45, 1, 0, 0, 41, 3, 3}, b.noise(32)...)
	return append(hello, 0, 0, 2, 0xc0, 0x2f, 1, 0)
}

func (b *background) lookUp(from, to netip.AddrPort) {
	b.id++
	query := append(b.noise(2), "\x01\x00\x00\x01\x00\x00\x00\x00\x00\x00\x05video\x07example\x00\x00\x01\x00\x01"...)
	d := capture.Datagram{Link: demo.LAN(), IP: capture.IPFields{ID: b.id}, Src: from, Dst: to, Payload: query}
	b.frames = append(b.frames, d.AppendFrame(nil))
}

func (b *background) send(side int, tcp layers.TCP, payload []byte) {
	b.id++
	d := capture.Datagram{Link: demo.LAN(), IP: capture.IPFields{ID: b.id}, Src: b.ends[side], Dst: b.ends[1-side], Payload: payload}
	if side == server {
		d.Link = d.Link.Reverse()
	}
	tcp.Seq, tcp.Window = b.seq[side], 0xffff
	if tcp.ACK {
		tcp.Ack = b.seq[1-side]
	}
	b.seq[side] += uint32(len(payload))
	if tcp.SYN || tcp.FIN {
		b.seq[side]++
	}
	b.frames = append(b.frames, measure.TCPFrame(&d, tcp))
}
