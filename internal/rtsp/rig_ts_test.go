package rtsp_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	demux "github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/codecs"
	"github.com/pion/rtp"

	"slwcache/internal/cache"
	"slwcache/internal/lab/rtsplab"
	"slwcache/internal/lab/tslab"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/media/mux"
	"slwcache/internal/pause"
	"slwcache/internal/timeline"
	iptv "slwcache/internal/tv"
	"slwcache/internal/tv/tuner"
)

// station broadcasts MPEG-TS with numbered pictures and sound, to a proxy's tuner or from its origin.
type station struct {
	*rig
	path  string
	start time.Time
	dials atomic.Int32
	open  atomic.Int32
	down  atomic.Bool

	mu      sync.Mutex
	aired   bytes.Buffer
	deliver func([]byte)
}

const (
	datagram = 7 * mpegts.PacketSize
	// firstTicks has the clocks wrap after 3 s.
	firstTicks = 1<<33 - 3*mux.ClockRate
)

func slice(frame int) []byte {
	kind := byte(0x41)
	if frame%group == 0 {
		kind = 0x65
	}
	return append(fmt.Appendf([]byte{kind}, "%08d", frame), bytes.Repeat([]byte{0xaa}, 1500)...)
}

// Write sends the start of a picture with the end of the last, as a multiplexer does.
func (s *station) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	sent := s.aired.Len() / datagram * datagram
	s.aired.Write(p)
	for chunk := range slices.Chunk(s.aired.Bytes()[sent:s.aired.Len()/datagram*datagram], datagram) {
		if s.deliver != nil && !s.down.Load() {
			s.deliver(bytes.Clone(chunk))
		}
	}
	return len(p), nil
}

func (s *station) connect(deliver func([]byte)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.deliver = deliver
}

func (s *station) now() int { return int(time.Since(s.start) / frameTime) }

func (w *world) station() *station {
	s := &station{path: "/tv/news", start: time.Now()}
	m, err := mux.New(s, []mux.Track{{Codec: new(codecs.H264)}, {Codec: new(codecs.MPEG1Audio)}})
	w.must(err)
	go func() {
		for frame := 0; pause.For(w.Context(), time.Until(s.start.Add(frames(frame)))); frame++ {
			ticks := int64(firstTicks + frame*frameTicks)
			if err := errors.Join(
				m.Write(mux.Unit{PTS: ticks + 2*frameTicks, DTS: ticks, Data: [][]byte{slice(frame)}}),
				m.Write(mux.Unit{Track: 1, PTS: ticks, Data: [][]byte{tslab.Audio(frame, frame+1)}})); err != nil {
				w.Error(err)
			}
		}
	}()
	return s
}

// tunedStation is a channel of a tuner, beside "radio" and "broken". With a nil origin the proxy has none.
func (w *world) tunedStation(o *origin, memory int64) *station {
	s := w.station()
	held, err := cache.Open(memory)
	w.must(err)
	channels := tuner.New(tuner.Config{Pool: timeline.NewPool(held, timeline.Config{}), Account: held.Account(), Source: s.receive})
	w.Cleanup(func() {
		if channels.Close(); held.Held()+held.InTransit() != 0 {
			w.Errorf("%d bytes of the tapes are still charged", held.Held()+held.InTransit())
		}
		held.Close()
	})
	var opts options
	opts.Channel = func(id string) (*tuner.Channel, bool) {
		if !slices.Contains([]string{"news", "radio", "broken"}, id) {
			return nil, false
		}
		return channels.Channel(iptv.Listing{ID: id, Name: "A\r\nb=c", Address: iptv.Address{URL: &url.URL{Scheme: "http", Host: id}}}), true
	}
	s.rig = w.proxy(o, opts)
	return s
}

func (s *station) receive(ctx context.Context, from iptv.Address, to iptv.Sink) error {
	s.dials.Add(1)
	s.open.Add(1)
	defer s.open.Add(-1)
	switch from.URL.Host {
	case "broken":
		return errors.New("the provider says 403")
	case "radio":
		for n := 0; pause.For(ctx, tslab.AudioFrameTime); n++ {
			_, _ = to.Write(tslab.Audio(n, n+1))
		}
		return ctx.Err()
	}
	s.connect(func(p []byte) { _, _ = to.Write(p) })
	defer s.connect(nil)
	for !s.down.Load() && ctx.Err() == nil {
		pause.For(ctx, frameTime)
	}
	return io.ErrUnexpectedEOF
}

func (w *world) proxiedStation() *station {
	s, o := w.station(), w.origin(tv{})
	media := &description.Media{Type: description.MediaTypeVideo, Formats: []format.Format{new(format.MPEGTS)}}
	write, err := o.Publish("/news", &description.Session{Medias: []*description.Media{media}})
	w.must(err)
	header := rtp.Header{Version: 2, PayloadType: 33}
	s.connect(func(p []byte) {
		header.SequenceNumber, header.Timestamp = header.SequenceNumber+1, uint32(s.now()*frameTicks)
		write(media, &rtp.Packet{Header: header, Payload: p})
	})
	s.rig = w.proxy(o, options{})
	w.Cleanup(func() { s.connect(nil) })
	return s
}

// box is a viewer of one track of MPEG-TS.
type box struct {
	*viewer
	bare, wound bool
	given       string // the answer's Transport
	rtcp        net.PacketConn

	stream   []byte // guarded by the viewer's lock, as is what follows
	last     rtp.Header
	arrivals map[time.Time]int // datagrams
}

func (s *station) box(path string) *box {
	b := &box{viewer: &viewer{w: s.w, conn: &tap{ctx: s.w.Context()}}, arrivals: map[time.Time]int{}}
	var err error
	b.Client, err = rtsplab.Dial(s.w.Context(), func(ctx context.Context, network, address string) (_ net.Conn, err error) {
		b.conn.Conn, err = s.w.network.Host(viewerAddress).DialContext(ctx, network, address)
		return b.conn, err
	}, "rtsp://"+s.Addr().String()+path, b.receive)
	s.w.must(err)
	b.closed = b.Background()
	return b
}

func (b *box) receive(channel int, data []byte) {
	if channel != 0 {
		b.viewer.receive(channel, data)
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	p := rtp.Packet{Payload: data}
	if !b.bare {
		err, step := p.Unmarshal(data), int32(0)
		if b.stream != nil {
			step = int32(p.Timestamp - b.last.Timestamp)
		}
		if err != nil || p.PayloadType != 33 || b.stream != nil && p.SequenceNumber != b.last.SequenceNumber+1 || step < 0 || step > mux.ClockRate {
			b.w.Errorf("%+v follows %+v: %v", p.Header, b.last, err)
		}
	}
	if len(p.Payload)%mpegts.PacketSize != 0 || len(p.Payload) > datagram {
		b.w.Errorf("a payload has %d bytes", len(p.Payload))
	}
	b.stream, b.last = append(b.stream, p.Payload...), p.Header
	b.arrivals[time.Now()]++
}

// ports opens two, and returns them as a Transport has them.
func (b *box) ports() string {
	var ports []string
	for channel := range 2 {
		c, err := b.w.network.Host(viewerAddress).ListenPacket("udp", ":0")
		b.w.must(err)
		b.w.Cleanup(func() { c.Close() })
		go func() {
			buf := make([]byte, 2048)
			for n, _, err := c.ReadFrom(buf); err == nil; n, _, err = c.ReadFrom(buf) {
				b.receive(channel, buf[:n])
			}
		}()
		b.rtcp, ports = c, append(ports, strconv.Itoa(c.LocalAddr().(*net.UDPAddr).Port))
	}
	return "client_port=" + strings.Join(ports, "-")
}

// offer sets up the channel's own URL, as set-top boxes do.
func (b *box) offer(transports string) *box {
	b.w.Helper()
	res := b.expect(200, base.Setup, "transport: "+transports)
	b.Session, b.given = res.Header["Session"][0], res.Header["Transport"][0] // with its timeout
	return b
}

func (s *station) watch(query string) *box {
	s.w.Helper()
	b := s.box(s.path + query)
	s.w.must(b.Describe())
	if s.w.udp {
		return b.offer("RTP/AVP;unicast;" + b.ports())
	}
	return b.offer("RTP/AVP/TCP;unicast;interleaved=0-1")
}

func (b *box) playFor(d time.Duration, lines ...string) *box {
	b.w.Helper()
	b.expect(200, base.Play, lines...)
	time.Sleep(d)
	return b
}

func (b *box) received() []byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.stream
}

// stretch is some pictures in a row.
type stretch struct{ first, last int }

// pictures returns what a demultiplexer shows. Each stretch must begin at a key frame, no counter may skip,
// and no clock may step back or leap. So many pictures may be damaged.
func (b *box) pictures(damaged int) (shown []stretch) {
	b.w.Helper()
	stream, counters, last := b.received(), map[uint16]byte{}, map[string]int64{}
	smooth := func(clock string, ticks int64) {
		if before, ok := last[clock]; ok && (ticks == before || (ticks-before)&(1<<33-1) > 8*frameTicks) {
			b.w.Errorf("the %s goes from %d to %d, after %v", clock, before, ticks, shown)
		}
		last[clock] = ticks
	}
	for at, p := range mpegts.Packets(stream) {
		if before, ok := counters[p.PID()]; ok && !p.Null() && p[3]&0xf != (before+p[3]>>4&1)&0xf {
			b.w.Errorf("the counter of PID %d skips at byte %d", p.PID(), at)
		}
		counters[p.PID()] = p[3] & 0xf
		if pcr, ok := p.PCR(); ok {
			smooth("PCR", pcr.Microseconds()*mux.ClockRate/1e6)
		}
	}
	reader := demux.Reader{R: bytes.NewReader(stream)}
	b.w.must(reader.Initialize())
	var units [][]byte
	reader.OnDataH264(reader.Tracks()[0], func(pts, dts int64, au [][]byte) error {
		smooth("PTS", pts)
		smooth("DTS", dts)
		units = append(units, au[len(au)-1])
		return nil
	})
	reader.OnDataMPEG1Audio(reader.Tracks()[1], func(pts int64, _ [][]byte) error {
		if b.wound {
			delete(last, "sound") // which is left out meanwhile
		}
		smooth("sound", pts)
		return nil
	})
	readAll(&reader)
	for _, unit := range units[:len(units)-1] { // the last is still arriving
		frame, _ := strconv.Atoi(string(unit[1:9]))
		if !bytes.Equal(unit, slice(frame)) {
			damaged--
		}
		if n := len(shown); n > 0 && shown[n-1].last == frame-1 {
			shown[n-1].last = frame
		} else if shown = append(shown, stretch{frame, frame}); frame%group != 0 {
			b.w.Errorf("a stretch begins between key frames: %v", shown)
		}
	}
	if _, heard := last["sound"]; damaged < 0 || !heard {
		b.w.Errorf("%d pictures too many are damaged in %v; sound: %v", -damaged, shown, heard)
	}
	return shown
}

func readAll(reader *demux.Reader) {
	for err := error(nil); err == nil; {
		err = reader.Read()
	}
}

// near reports whether a frame is at another, or at the key frame before.
func near(got, want int) bool { return got <= want+slack && got >= want-2*group }
