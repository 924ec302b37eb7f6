package hlslab

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"net/http"
	"path"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"slwcache/internal/lab"
)

// MaxSegmentSize is the most that a Channel's MaxSize may be.
const MaxSegmentSize = 1 << 20

// noise holds every segment of every channel, so none has to be made or stored.
var noise = sync.OnceValue(func() []byte {
	b := make([]byte, 2*MaxSegmentSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // never fails
	return b
})

// Channel is a live HLS stream, with other segments in each folder in which it is asked for.
type Channel struct {
	// Start is when segment 0 appears. If it is zero, the playlist stands still
	// with the first Window segments.
	Start            time.Time
	SegmentDuration  time.Duration
	Window           uint64 // segments in a playlist
	MinSize, MaxSize int    // of a segment
	Seed             uint32
	// NameFormat makes a segment's name from its number. The default is "%d.ts".
	NameFormat string
	// Reporter is told of each segment that is sent.
	Reporter lab.Reporter

	// Sent counts segments, and Reloads playlists.
	Sent, Reloads atomic.Uint64
}

// Still returns a channel whose playlist stands still, and does not expire within a test.
func Still(segments uint64, size int) *Channel {
	return &Channel{SegmentDuration: time.Minute, Window: segments, MinSize: size, MaxSize: size}
}

// Name returns the file name of segment n.
func (c *Channel) Name(n uint64) string { return fmt.Sprintf(cmp.Or(c.NameFormat, "%d.ts"), n) }

// end follows the number of the newest segment.
func (c *Channel) end() uint64 {
	if c.Start.IsZero() {
		return c.Window
	}
	return uint64(time.Since(c.Start)/c.SegmentDuration) + 1
}

// Playlist returns the playlist of the moment.
func (c *Channel) Playlist() []byte {
	end, seconds := c.end(), c.SegmentDuration.Seconds()
	first := end - min(end, c.Window)
	text := fmt.Appendf(nil, "#EXTM3U\n#EXT-X-VERSION:3\n#EXT-X-TARGETDURATION:%.0f\n#EXT-X-MEDIA-SEQUENCE:%d\n", math.Ceil(seconds), first)
	for n := first; n < end; n++ {
		text = fmt.Appendf(text, "#EXTINF:%.3f,\n%s\n", seconds, c.Name(n))
	}
	return text
}

// Segment returns the bytes at a path, which must not be changed.
func (c *Channel) Segment(path string) []byte {
	sum := crc32.Update(c.Seed, crc32.IEEETable, []byte(path))
	size := c.MinSize + int(uint64(sum)*uint64(c.MaxSize-c.MinSize)>>32)
	return noise()[sum%MaxSegmentSize:][:size:size]
}

// ServeHTTP answers any name that ends in .m3u8 with the playlist.
func (c *Channel) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	name := path.Base(r.URL.Path)
	if path.Ext(name) == ".m3u8" {
		c.Reloads.Add(1)
		reply(w, name, c.Playlist())
		return
	}
	n, err := strconv.ParseUint(strings.TrimFunc(name, func(r rune) bool { return r < '0' || r > '9' }), 10, 64)
	if err != nil || name != c.Name(n) || n >= c.end() {
		http.NotFound(w, r)
		return
	}
	if r.Method == http.MethodGet {
		c.Sent.Add(1)
		c.Reporter.Sent(n)
	}
	reply(w, name, c.Segment(r.URL.Path))
}

func reply(w http.ResponseWriter, name string, body []byte) {
	w.Header().Set("Content-Type", ContentType(name))
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	_, _ = w.Write(body) // a player that has left counts its own loss
}
