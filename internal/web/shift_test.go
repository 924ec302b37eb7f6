package web_test

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"slwcache/internal/web"
	"slwcache/internal/web/manifest"

	"slwcache/internal/testenv"
)

// channel is a live stream that lists three segments, and deletes the older ones.
type channel struct {
	*rig
	broadcast string
	next      int
	query     string
	tags      func(n int) []string // before a segment
}

func newChannel(t *testing.T, options ...func(*web.Config)) *channel {
	return &channel{rig: newRig(t, options...), next: 100}
}

func (c *channel) content(n int) []byte { return video(fmt.Sprint(c.broadcast, n)) }

// tick lets a segment's time pass, and publishes it.
func (c *channel) tick() {
	c.clock.advance(target)
	var lines []string
	for n := c.next - 2; n <= c.next; n++ {
		if c.tags != nil {
			lines = append(lines, c.tags(n)...)
		}
		lines = append(lines, fmt.Sprint(n, ".ts"))
		c.origin.put(fmt.Sprintf("/%d.ts", n), c.content(n))
	}
	c.origin.handle(fmt.Sprintf("/%d.ts", c.next-3), http.NotFound)
	c.origin.put("/live.m3u8", playlist(c.next-2, lines...), "Access-Control-Allow-Origin", "*")
	c.next++
}

// air publishes segments, which a live viewer watches.
func (c *channel) air(segments int) {
	c.t.Helper()
	for range segments {
		c.tick()
		c.load("/live.m3u8" + c.query)
		c.want(fmt.Sprintf("/%d.ts", c.next-1), c.content(c.next-1))
	}
}

// entries loads a playlist. Its URLs come back as paths.
func (r *rig) entries(path string) []manifest.Entry {
	r.t.Helper()
	body := r.load(path).body
	entries, err := manifest.Parse(body, parseURL(r.t, path))
	if err != nil || len(entries.Entries) == 0 {
		r.t.Fatalf("%s: %v in\n%s", path, err, body)
	}
	return entries.Entries
}

func (r *rig) wantStatus(path string, status int, header ...string) *reply {
	r.t.Helper()
	got := r.get(path, header...)
	if got.status != status {
		r.t.Errorf("%s: status %d (%.80q, %v), want %d", path, got.status, got.body, got.err, status)
	}
	return got
}

func TestShiftPlaysWhatTheOriginDropped(t *testing.T) {
	c := newChannel(t)
	c.air(60)
	for i, entry := range c.entries("/live.m3u8?shift=90s") {
		if c.want(entry.URL, c.content(115+i)).wantHeader(t, "Access-Control-Allow-Origin", "*"); entry.Sequence != uint64(115+i) {
			t.Errorf("segment %d has number %d", 115+i, entry.Sequence)
		}
		c.get(entry.URL, "Range", "bytes=5-9").want(t, http.StatusPartialContent, c.content(115 + i)[5:10])
	}
	c.origin.wantFetches(t, "/115.ts", 1)
	c.wantStatus("/115.ts", http.StatusNotFound)

	// The shifted viewer is now the only one, and goes on into what nobody saw live.
	for n := 116; n < 170; n++ {
		c.tick()
		c.want(c.entries("/live.m3u8?shift=90")[0].URL, c.content(n))
		testenv.Eventually(t, "the newest is recorded", func() bool {
			c.load("/live.m3u8?shift=90")
			return c.proxy.Stats().BytesFetched/segmentSize == uint64(c.next-100)
		})
	}
	for _, r := range c.origin.asked("/live.m3u8") {
		if r.URL.RawQuery != "" {
			t.Fatalf("the origin was asked for %s", r.URL)
		}
	}
}

func TestShiftToAProgrammeOrAStretch(t *testing.T) {
	began := new(clock).now().Add(20 * time.Second)
	c := newChannel(t, func(cfg *web.Config) {
		cfg.Zone = time.FixedZone("", 3600)
		cfg.Programme = func(string, time.Time) (start, end time.Time) { return began, began.Add(time.Hour) }
	})
	c.air(40)
	c.wantStatus("/live.m3u8?start=programme", http.StatusFound).wantHeader(t, "Location", "/live.m3u8?shift=60s")
	c.want(c.entries("/live.m3u8?shift=60s")[0].URL, c.content(110))

	const over = "/live.m3u8?playseek=20250620090010-20250620090030"
	if entries := c.entries(over); len(entries) != 10 || entries[0].Sequence != 105 || !bytes.HasSuffix(c.load(over).body, []byte("ENDLIST\n")) {
		t.Errorf("a stretch that is over gave\n%s", c.load(over).body)
	}
	running := c.wantStatus("/live.m3u8?playseek=20250620090110-20250620090124", http.StatusFound).header.Get("Location")
	c.want(c.entries(running)[0].URL, c.content(135))
	c.air(5)
	if entries := c.entries(running); entries[len(entries)-1].Sequence != 141 || !bytes.HasSuffix(c.load(running).body, []byte("ENDLIST\n")) {
		t.Errorf("a stretch that has come to its end gave\n%s", c.load(running).body)
	}
}

func TestShiftRefusals(t *testing.T) {
	c := newChannel(t)
	c.air(30)
	for query, status := range map[string]int{
		"shift=10m": 404, "start=programme": 404, "playseek=20250620070000-": 404, "playseek=20250620100000-": 404,
		"shift=soon": 400, "shift=-5s": 400, "shift=5s&start=programme": 400, "playseek=1-2": 400,
	} {
		c.wantStatus("/live.m3u8?"+query, status)
	}
	c.want("/live.m3u8?shift=0", c.load("/live.m3u8").body)
	segment := c.entries("/live.m3u8?shift=40s")[0].URL
	c.wantStatus("/live.m3u8?shift=40s", http.StatusForbidden, "Cookie", "a=b")
	c.wantStatus(segment, http.StatusNotFound, "Cookie", "a=b")

	c.clock.advance(target)
	c.origin.handle("/live.m3u8", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusUnauthorized) })
	c.wantStatus("/live.m3u8?shift=40s", http.StatusUnauthorized)
	c.wantStatus(segment, http.StatusUnauthorized)
}

func TestOtherURLsKeepShiftParameters(t *testing.T) {
	c := newChannel(t)
	c.air(1)
	c.origin.put("/film.m3u8", playlist(0, "f.ts", "#EXT-X-ENDLIST"))
	c.origin.put("/films.m3u8", []byte("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nfilm.m3u8\n"))
	c.origin.put("/page.html", []byte("page"))
	for _, address := range []string{"/film.m3u8?shift=9s", "/films.m3u8?shift=soon", "/page.html?shift=9s", "/100.ts?start=programme", "/live.m3u8?start=5"} {
		c.load(address)
		asked := c.origin.asked(parseURL(t, address).Path)
		if got := asked[len(asked)-1].URL.String(); got != address {
			t.Errorf("%s reached the origin as %s", address, got)
		}
	}
}

func TestShiftPlaysThroughARestart(t *testing.T) {
	c := newChannel(t)
	c.tags = func(int) []string { return []string{`#EXT-X-KEY:METHOD=AES-128,URI="key"`} }
	c.air(20)
	old, before := c.entries("/live.m3u8?shift=38s")[0].URL, c.content(101)
	lastOld := c.content(119)
	c.broadcast, c.next = "again", 100
	c.air(10)
	c.want(old, before)
	entries := c.entries("/live.m3u8?shift=22s")
	c.want(entries[0].URL, lastOld)
	c.want(entries[1].URL, c.content(100))
	if a, b := entries[0], entries[1]; b.Sequence != 120 || a.Discontinuity != 0 || b.Discontinuity != 1 || a.Keys[0].IV != "" || b.Keys[0].IV != fmt.Sprintf("0x%032x", 100) {
		t.Errorf("across the restart: %+v", entries)
	}
	if later := c.entries("/live.m3u8?shift=10s")[0]; later.Discontinuity != 1 {
		t.Errorf("the discontinuity was lost: %+v", later)
	}

	other := newChannel(t)
	other.air(20)
	other.wantStatus(old, http.StatusNotFound)
}

func TestShiftKeepsTokensApart(t *testing.T) {
	c := newChannel(t, func(cfg *web.Config) { cfg.Origins[0].IgnoreQuery = []string{"token"} })
	c.query = "?token=first-secret"
	c.tags = func(int) []string { return []string{`#EXT-X-KEY:METHOD=AES-128,URI="key?id=7&token=first-secret"`} }
	c.air(20)
	const shifted = "/live.m3u8?token=second&shift=30s"
	entry := c.entries(shifted)[0]
	if c.want(entry.URL, c.content(105)); entry.Keys[0].URL != "/key?id=7&token=second" || strings.Contains(string(c.load(shifted).body), "secret") {
		t.Errorf("the second viewer got\n%s", c.load(shifted).body)
	}
}

func TestShiftYieldsMemory(t *testing.T) {
	const memory = 1 << 20
	c := newChannel(t, withMemory(memory))
	c.air(100)
	if used := c.proxy.Stats().MemoryUsed; used > memory {
		t.Errorf("%d bytes are used", used)
	}
	for n := 190; n < 200; n++ {
		c.want(fmt.Sprintf("/%d.ts", n), c.content(n))
		c.origin.wantFetches(t, fmt.Sprintf("/%d.ts", n), 1)
	}
	c.want(c.entries("/live.m3u8?shift=70s")[0].URL, c.content(165))
	c.wantStatus("/live.m3u8?shift=150s", http.StatusNotFound)
}

func TestShiftEndsAfterThreeHours(t *testing.T) {
	const step = 5 * time.Minute
	r := newRig(t)
	air := func(n int) {
		r.clock.advance(step)
		r.origin.put(fmt.Sprintf("/%d.ts", n), video(fmt.Sprint(n)))
		r.origin.put("/live.m3u8", fmt.Appendf(nil, "#EXTM3U\n#EXT-X-TARGETDURATION:300\n#EXT-X-MEDIA-SEQUENCE:%d\n#EXTINF:300,\n%[1]d.ts\n", n))
		r.load("/live.m3u8")
		r.load(fmt.Sprintf("/%d.ts", n))
	}
	for n := range 36 {
		air(100 + n)
	}
	oldest := r.entries("/live.m3u8?shift=3h")[0].URL
	r.want(oldest, video("100"))
	air(136)
	air(137)
	r.wantStatus(oldest, http.StatusNotFound)
	r.want(r.entries("/live.m3u8?shift=3h")[0].URL, video("102"))
}
