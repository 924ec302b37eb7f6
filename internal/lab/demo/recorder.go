package demo

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"slwcache/capture"
	"slwcache/internal/lab/ppspplab"
)

const (
	snapLength  = 262144 // tcpdump's
	writeBuffer = 256 << 10
)

// Recorder writes a pcap file of what the gateway's LAN interface carries when
// there is no cache. Its clock is virtual, so it runs at full speed and drops nothing.
type Recorder struct {
	// Tap, if set, is called after each of the crowd's frames, and may Write more.
	Tap func()
	// Instant is as in ppspplab.Wire.
	Instant bool

	out     *bufio.Writer
	file    *pcapgo.Writer
	start   time.Time
	now     time.Duration
	packets int64
	id      uint16
	frame   []byte
	err     error
}

// NewRecorder starts a capture, dated now.
func NewRecorder(w io.Writer) *Recorder {
	r := &Recorder{out: bufio.NewWriterSize(w, writeBuffer), start: time.Now().Truncate(time.Microsecond)}
	r.file = pcapgo.NewWriter(r.out)
	r.err = r.file.WriteFileHeader(snapLength, layers.LinkTypeEthernet)
	return r
}

// Packets returns the number of frames written.
func (r *Recorder) Packets() int64 { return r.packets }

// Write adds an Ethernet frame, just after the one before. Play reports its errors.
func (r *Recorder) Write(frame []byte) {
	if r.err == nil {
		r.now += time.Microsecond
		r.packets++
		r.err = r.file.WritePacket(gopacket.CaptureInfo{Timestamp: r.start.Add(r.now), CaptureLength: len(frame), Length: len(frame)}, frame)
	}
}

// Play records a show, after any earlier ones. When the context ends it stops
// at once, and the capture is whole up to there.
func (r *Recorder) Play(ctx context.Context, a *ppspplab.Audience) error {
	run, stop := context.WithCancel(ctx)
	defer stop()
	cable := &ppspplab.Wire{Instant: r.Instant}
	cable.Gateway = &tap{Recorder: r, cable: cable, opened: r.now, run: run, stop: stop}
	err := a.RunOver(run, cable)
	if r.err == nil {
		r.err = r.out.Flush()
	}
	if r.err != nil {
		return r.err
	}
	return err
}

// tap is a gateway that forwards everything, and records it.
type tap struct {
	*Recorder
	cable  *ppspplab.Wire
	opened time.Duration
	run    context.Context
	stop   func()
}

func (t *tap) FromViewer(now time.Duration, p ppspplab.Packet) {
	t.record(now, p, LAN())
	t.cable.ToPeer(p)
}

func (t *tap) FromPeer(now time.Duration, p ppspplab.Packet) {
	t.record(now, p, LAN().Reverse())
	t.cable.ToViewer(p)
}

func (t *tap) Tick(time.Duration) {
	if t.err != nil {
		t.stop()
	}
}

func (t *tap) record(now time.Duration, p ppspplab.Packet, link capture.Link) {
	if t.run.Err() != nil {
		return
	}
	t.now = max(t.now, t.opened+now)
	t.id++ // or a datagram sent twice would look recorded twice
	d := datagramOf(p)
	d.Link, d.IP = link, capture.IPFields{ID: t.id, DontFragment: true}
	t.frame = d.AppendFrame(t.frame[:0])
	t.Write(t.frame)
	if t.Tap != nil {
		t.Tap()
	}
}

// LAN returns the Ethernet header of a frame from a viewer to the gateway.
func LAN() capture.Link {
	return capture.Link{Src: [6]byte{2, 5: 2}, Dst: [6]byte{2, 5: 1}}
}

// Pcap describes the capture that a demo wrote.
type Pcap struct {
	File    string `json:"file"`
	Packets int64  `json:"packets"`
	// Delivered is the pieces in it, as its viewers count them.
	Delivered uint64 `json:"delivered"`
	// Partial means that an interruption cut it short.
	Partial bool `json:"partial"`
}

// writePcap records the demo's crowd with no cache. A capture taken behind the
// cache would not do: a replay of it could not tell what had been saved already.
func writePcap(ctx context.Context, cfg Config, wire string) (*Pcap, error) {
	audience, err := ppspplab.NewAudience(cfg.show())
	if err != nil {
		return nil, err
	}
	file, err := os.Create(cfg.PcapOut)
	if err != nil {
		return nil, fmt.Errorf("--pcap-out: %w", err)
	}
	cfg.Log.Info().Str("file", cfg.PcapOut).Msg("first recording the same crowd with no cache, at full speed")
	recorder := NewRecorder(file)
	// With little memory the saving depends on the delay, so match the stage's.
	recorder.Instant = wire == WireNamespaces
	err = recorder.Play(ctx, audience)
	pcap := &Pcap{File: cfg.PcapOut, Packets: recorder.Packets(), Delivered: audience.Total().Received}
	if interrupted(ctx, err) {
		pcap.Partial, err = true, nil
	}
	if err := errors.Join(err, file.Close()); err != nil {
		return nil, fmt.Errorf("--pcap-out: %w", err)
	}
	return pcap, nil
}
