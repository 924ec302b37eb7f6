package rtsp_test

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"net/url"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/rtsp"
)

const (
	patience = 25 * time.Second
	margin   = 10 // frames
)

// lateness is the most frames by which a busy machine has delayed any origin.
var lateness atomic.Int64

// slack is the frames by which the proxy, which goes by arrival, may misjudge broadcast time.
func slack() int { return margin + 3*int(lateness.Load()) }

// TestMain runs all tests at once, as they mostly wait, and then looks for goroutines left behind.
func TestMain(m *testing.M) {
	flag.Parse()
	if flag.Lookup("test.fuzz").Value.String() == "" {
		_ = flag.Set("test.parallel", "64")
	}
	code := m.Run()
	for deadline := time.Now().Add(5 * time.Second); code == 0; time.Sleep(20 * time.Millisecond) {
		stacks := make([]byte, 1<<20)
		stacks = stacks[:runtime.Stack(stacks, true)]
		if !bytes.Contains(stacks, []byte("slwcache/internal/rtsp.")) && !bytes.Contains(stacks, []byte("gortsplib")) {
			break
		}
		if time.Now().After(deadline) {
			fmt.Printf("goroutines outlive Close:\n%s", stacks)
			code = 1
		}
	}
	os.Exit(code)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func waitFor(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

func bothTransports(t *testing.T, test func(t *testing.T, udp bool)) {
	t.Parallel()
	for name, udp := range map[string]bool{"TCP": false, "UDP": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, udp)
		})
	}
}

// rig is a proxy in front of an origin. Unless told otherwise, one programme covers the whole test.
type rig struct {
	*rtsp.Proxy
	t      *testing.T
	origin *origin
	udp    bool
	log    *transcript
}

// transcript is a log that can be read while it is written.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *transcript) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *transcript) count(text string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Count(l.text.String(), text)
}

func newRig(t *testing.T, udp bool, o *origin, cfg rtsp.Config) *rig {
	t.Helper()
	if o.server == nil {
		o.start(t)
	}
	if cfg.Origin == nil {
		cfg.Origin = &url.URL{Scheme: "rtsp", Host: o.addr}
	}
	if cfg.Memory == 0 {
		cfg.Memory = 64 << 20
	}
	if cfg.Programme == nil {
		cfg.Programme = func(string, time.Time) (time.Time, time.Time) {
			return o.epoch.Add(-time.Minute), o.epoch.Add(time.Hour)
		}
	}
	log := &transcript{}
	cfg.Log = zerolog.New(io.MultiWriter(t.Output(), log)).Level(zerolog.InfoLevel)
	p, err := rtsp.Listen("127.0.0.1:0", cfg)
	must(t, err)
	t.Cleanup(func() { p.Close() })
	return &rig{p, t, o, udp, log}
}

func (r *rig) dial(query string) *viewer { return dial(r.t, r.Addr(), query, r.udp) }
func (r *rig) open(query string) *viewer { r.t.Helper(); return r.dial(query).setup() }

// record watches live until the proxy holds n frames, and returns the first.
func (r *rig) record(n int) int {
	r.t.Helper()
	return r.open("").play().frames(n)[0].frame
}

func (r *rig) clock(frame int) string {
	return "range: clock=" + r.origin.timeOf(frame).UTC().Format("20060102T150405.000Z") + "-"
}

// startsAt checks that a run begins on the key frame at or before some frame from low to high.
func (r *rig) startsAt(got run, low, high int) {
	r.t.Helper()
	if f := got.first().frame; f%group != 0 || f < low-group-slack() || f > high+slack() {
		r.t.Fatalf("%s starts at frame %d, want a key frame at or before %d..%d", got.url, f, low, high)
	}
}

// playsOn checks that a run holds n frames in order, each as the origin sent it and at its own time.
func (r *rig) playsOn(got run, n int) {
	r.t.Helper()
	got.frames(n + 1)
	parts, first := 2+r.origin.repeat, got.first()
	for i, p := range got.packets()[:n*parts] {
		frame, part := first.frame+i/parts, i%parts
		if !bytes.Equal(p.Payload, r.origin.payload(frame, part)) || p.Marker != (part == parts-1) {
			r.t.Fatalf("packet %d is frame %d part %d, want frame %d part %d unchanged", i, p.frame, p.part, frame, part)
		}
		if off := int32(p.Timestamp-first.Timestamp) - int32(i/parts*frameTicks); off != 0 {
			r.t.Fatalf("the timestamp of frame %d is off by %d", frame, off)
		}
	}
}

// continuous checks all that a viewer has received: one source, no gap in numbers, no step back or leap in time.
func (v *viewer) continuous() {
	v.t.Helper()
	for i, rate := range []int32{90000, 48000} {
		packets := v.track(i).packets
		for j := 1; j < len(packets); j++ {
			a, b := packets[j-1], packets[j]
			step := int32(b.Timestamp - a.Timestamp)
			if b.SequenceNumber != a.SequenceNumber+1 || b.SSRC != a.SSRC || step < 0 || step > 15*rate || step == 0 && a.frame != b.frame {
				v.t.Fatalf("track %d, frames %d to %d: seq %d to %d, SSRC %x to %x, timestamp step %d",
					i, a.frame, b.frame, a.SequenceNumber, b.SequenceNumber, a.SSRC, b.SSRC, step)
			}
		}
	}
}
