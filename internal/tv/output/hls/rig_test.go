package hls

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/lab/tslab"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/pause"
	"slwcache/internal/timeline"
	"slwcache/internal/tv"
	"slwcache/internal/tv/tuner"
)

const rate = int(time.Second / tslab.FrameTime)

// broadcast returns a stream's bytes for each 40 ms, or nil while it is down.
type broadcast func(frame int) []byte

// video has the key frames and the times, in frames, that a test wants. Each picture has its PCR and its PTS.
func video(key func(frame int) bool, clock func(frame int) int) broadcast {
	signal := tslab.Signal{Coding: mpegts.H264}
	return func(n int) (stream []byte) {
		like := n*tslab.GOP + 1
		if key(n) {
			like--
		}
		p, ticks := signal.Picture(like), uint64(clock(n))*3600%(1<<33)
		for i, packet := range mpegts.Packets(p) {
			packet[3] = packet[3]&0xf0 | byte(n*8+i/mpegts.PacketSize)&0xf
		}
		binary.BigEndian.PutUint32(p[6:], uint32(ticks>>1))
		copy(p[19:], []byte{0x80, 5, 0x21 | byte(ticks>>29)&0xe, byte(ticks >> 22), byte(ticks>>14) | 1, byte(ticks >> 7), byte(ticks<<1) | 1, 0, 0, 1, p[24]})
		if n%5 == 0 {
			stream = signal.Tables()
			stream[3], stream[mpegts.PacketSize+3] = 0x10|byte(n/5)&0xf, 0x10|byte(n/5)&0xf
		}
		return append(stream, p...)
	}
}

func every(frames int) func(int) bool { return func(n int) bool { return n%frames == 0 } }
func steady(n int) int                { return n }

// rig is an output and a tuner in virtual time. The provider allows one connection.
type rig struct {
	*testing.T
	began   time.Time
	account *cache.Account
	tuner   *tuner.Tuner
	output  *Output
	open    atomic.Int32
	opened  atomic.Int32
}

func run(t *testing.T, b broadcast, test func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(newRig(t, b, 16<<20)) })
}

func newRig(t *testing.T, b broadcast, memoryBytes int64) *rig {
	t.Helper()
	memory, err := cache.Open(memoryBytes)
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{T: t, began: time.Now(), account: memory.Account()}
	r.output = New(Config{Account: r.account})
	r.tuner = tuner.New(tuner.Config{
		Pool: timeline.NewPool(memory, timeline.Config{}), Account: r.account,
		Limit: func(tv.Address) (string, int) { return "provider", 1 },
		Source: func(ctx context.Context, _ tv.Address, to tv.Sink) error {
			r.opened.Add(1)
			r.open.Add(1)
			defer r.open.Add(-1)
			for n := r.frame(); pause.For(ctx, time.Until(r.began.Add(time.Duration(n)*tslab.FrameTime))); n++ {
				data := b(n)
				if data == nil {
					return errors.New("off the air")
				}
				if _, err := to.Write(data); err != nil {
					return err
				}
			}
			return ctx.Err()
		},
	})
	t.Cleanup(func() {
		r.output.Close()
		r.tuner.Close()
		if used := r.account.Used(); used != 0 {
			t.Errorf("%d bytes are still charged", used)
		}
		memory.Close()
	})
	return r
}

func (r *rig) frame() int { return int(time.Since(r.began) / tslab.FrameTime) }

func (r *rig) channel(id string) *tuner.Channel {
	return r.tuner.Channel(tv.Listing{ID: id, Address: tv.Address{URL: &url.URL{Scheme: "http", Host: "provider.example", Path: "/" + id}}})
}

// ServeHTTP takes /ID/NAME.
func (r *rig) ServeHTTP(w http.ResponseWriter, q *http.Request) {
	id, name, _ := strings.Cut(q.URL.Path[1:], "/")
	r.output.Serve(w, q, r.channel(id), netip.MustParseAddr("192.0.2.1"), name)
}

// get takes a name of the first channel's, or a path.
func (r *rig) get(name string, header ...string) *httptest.ResponseRecorder {
	if name[0] != '/' {
		name = "/one/" + name
	}
	w, q := httptest.NewRecorder(), httptest.NewRequestWithContext(r.Context(), http.MethodGet, name, nil)
	for i := 0; i < len(header); i += 2 {
		q.Header.Set(header[i], header[i+1])
	}
	r.ServeHTTP(w, q)
	return w
}

func (r *rig) body(name string, header ...string) []byte {
	r.Helper()
	w := r.get(name, header...)
	if w.Code/100 != 2 || w.Header().Get("Content-Length") != strconv.Itoa(w.Body.Len()) {
		r.Fatalf("%s: %d %v %.200q", name, w.Code, w.Header(), w.Body)
	}
	return w.Body.Bytes()
}

// record keeps the channel open for a time, as a viewer of another output does.
func (r *rig) record(d time.Duration) {
	v, err := r.channel("one").Watch(netip.Addr{})
	if err != nil {
		r.Fatal(err)
	}
	time.Sleep(d)
	v.Close()
}

type entry struct {
	name, date       string
	sequence, breaks uint64
	duration         time.Duration
}

type list struct {
	target  time.Duration
	entries []entry
	ended   bool
}

func (r *rig) list(name string, header ...string) (l list) {
	r.Helper()
	var e entry
	text := string(r.body(name, header...))
	for line := range strings.FieldsSeq(text) {
		switch tag, value, _ := strings.Cut(line, ":"); tag {
		case "#EXT-X-TARGETDURATION":
			l.target, _ = time.ParseDuration(value + "s")
		case "#EXT-X-MEDIA-SEQUENCE":
			e.sequence, _ = strconv.ParseUint(value, 10, 31)
		case "#EXT-X-DISCONTINUITY-SEQUENCE":
			e.breaks, _ = strconv.ParseUint(value, 10, 31)
		case "#EXT-X-DISCONTINUITY":
			e.breaks++
		case "#EXT-X-PROGRAM-DATE-TIME":
			e.date = value
		case "#EXT-X-ENDLIST":
			l.ended = true
		case "#EXTINF":
			if e.duration, _ = time.ParseDuration(strings.TrimSuffix(value, ",") + "s"); e.duration <= 0 || e.duration.Round(time.Second) > l.target {
				r.Fatalf("a duration does not fit the target:\n%s", text)
			}
		default:
			if e.name = line; line[0] != '#' {
				l.entries = append(l.entries, e)
				e.sequence++
			}
		}
	}
	return l
}

// player reloads once in a target duration, fetches each segment once, and holds each playlist to the earlier ones.
type player struct {
	*rig
	address string
	last    list
	entries []entry
	bodies  [][]byte
}

func (r *rig) play(address string, d time.Duration) *player {
	r.Helper()
	p := &player{rig: r, address: address}
	p.playOn(d)
	return p
}

func (p *player) playOn(d time.Duration) {
	p.Helper()
	for end := time.Now().Add(d); p.reload() && time.Now().Before(end); {
		time.Sleep(p.last.target)
	}
}

func (p *player) reload() (more bool) {
	p.Helper()
	l := p.list(p.address)
	if len(p.entries) > 0 && (l.target != p.last.target || l.entries[0].sequence < p.last.entries[0].sequence || l.entries[len(l.entries)-1].sequence < p.entries[len(p.entries)-1].sequence) {
		p.Fatalf("%+v cannot follow %+v", l, p.last)
	}
	for _, e := range l.entries {
		switch {
		case len(p.entries) == 0 || e.sequence == p.entries[len(p.entries)-1].sequence+1:
			if len(p.entries) > 0 && e.date <= p.entries[len(p.entries)-1].date {
				p.Fatalf("the date of %+v has gone back", e)
			}
			p.entries, p.bodies = append(p.entries, e), append(p.bodies, p.body(e.name))
		case e.sequence-p.entries[0].sequence >= uint64(len(p.entries)) || p.entries[e.sequence-p.entries[0].sequence] != e:
			p.Fatalf("%+v does not agree with %+v", e, p.entries)
		}
	}
	p.last = l
	return !l.ended
}

// frames returns the clock of each picture, in frames.
func frames(stream []byte) (all []int) {
	for _, p := range mpegts.Packets(stream) {
		if clock, ok := p.PCR(); ok {
			all = append(all, int(clock.Round(tslab.FrameTime)/tslab.FrameTime))
		}
	}
	return all
}

func withoutTables(stream []byte) (rest []byte) {
	for _, p := range mpegts.Packets(stream) {
		if p.PID() != mpegts.PAT && p.PID() != 0x1000 {
			rest = append(rest, p[:]...)
		}
	}
	return rest
}

func (b broadcast) span(from, to int) (stream []byte) {
	for n := from; n < to; n++ {
		stream = append(stream, b(n)...)
	}
	return stream
}

// wantSource checks that the segments are all of the source from a frame on, each with its tables and its true duration.
func (p *player) wantSource(b broadcast, from int) {
	p.Helper()
	counters := map[uint16]byte{}
	for i, body := range p.bodies {
		var psi mpegts.Tables
		for at, packet := range mpegts.Packets(body) {
			if table := psi.Read(packet); table != (at < 2*mpegts.PacketSize) && at <= 2*mpegts.PacketSize {
				p.Fatalf("segment %d does not begin with PAT, PMT and a picture", i)
			}
			if last, seen := counters[packet.PID()]; seen && (packet[3]-last)&0xf > 1 {
				p.Fatalf("segment %d has a continuity error on PID %d", i, packet.PID())
			}
			counters[packet.PID()] = packet[3]
		}
		n := len(frames(body))
		if !bytes.Equal(withoutTables(body), withoutTables(b.span(from, from+n))) || len(body)%mpegts.PacketSize != 0 {
			p.Fatalf("segment %d is not the source from frame %d: it has %v", i, from, frames(body))
		}
		if got := p.entries[i].duration; (got - time.Duration(n)*tslab.FrameTime).Abs() > time.Millisecond {
			p.Fatalf("segment %d has %d frames and lasts %v", i, n, got)
		}
		from += n
	}
}

// breaks counts the discontinuities.
func (p *player) breaks() int { return int(p.entries[len(p.entries)-1].breaks - p.entries[0].breaks) }
