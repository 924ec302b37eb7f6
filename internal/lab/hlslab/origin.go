// Package hlslab is the lab's origin for HLS and DASH, and its HLS players.
package hlslab

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"slwcache/internal/lab"
)

const (
	segmentGap      = 500 * time.Millisecond
	defaultPatience = 7 * time.Second
	// Segments vary in size, around 1 Mbit/s.
	leastSegment, mostSegment = 48 << 10, 80 << 10
	// playlistLength keeps a segment listed for the most lagging player.
	playlistLength = uint64((lab.MaxLag + defaultPatience) / segmentGap)

	playlistName = "live.m3u8"
)

// broadcast is one live HLS channel. Segment n appears n gaps after the start.
type broadcast struct {
	folder string // with a slash at each end
	seed   uint64
	start  time.Time
	sent   atomic.Uint64
	tell   lab.Reporter
}

func segmentName(n uint64) string { return strconv.FormatUint(n, 10) + ".ts" }

func (b *broadcast) newest() uint64 { return uint64(time.Since(b.start) / segmentGap) }

// segment makes a segment from the seed alone, in buf if it has room.
func (b *broadcast) segment(buf []byte, n uint64) []byte {
	rng := rand.NewPCG(b.seed, n)
	size := leastSegment + int(rng.Uint64()%(mostSegment-leastSegment))
	for buf = buf[:0]; len(buf) < size; {
		buf = binary.LittleEndian.AppendUint64(buf, rng.Uint64())
	}
	return buf[:size]
}

func (b *broadcast) servePlaylist(w http.ResponseWriter, _ *http.Request) {
	end := b.newest() + 1
	first := end - min(end, playlistLength)
	text := fmt.Appendf(nil, "#EXTM3U\n#EXT-X-VERSION:3\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:%d\n", first)
	for n := first; n < end; n++ {
		text = fmt.Appendf(text, "#EXTINF:%.3f,\n%s\n", segmentGap.Seconds(), segmentName(n))
	}
	reply(w, "application/vnd.apple.mpegurl", text)
}

func (b *broadcast) serveSegment(w http.ResponseWriter, r *http.Request) {
	number, isSegment := strings.CutSuffix(r.PathValue("name"), ".ts")
	n, err := strconv.ParseUint(number, 10, 64)
	if !isSegment || err != nil || n > b.newest() {
		http.NotFound(w, r)
		return
	}
	if r.Method == http.MethodGet {
		b.sent.Add(1)
		b.tell.Sent(n)
	}
	reply(w, "video/mp2t", b.segment(make([]byte, 0, mostSegment), n))
}

func reply(w http.ResponseWriter, contentType string, body []byte) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	_, _ = w.Write(body) // a player that has left counts its own loss
}
