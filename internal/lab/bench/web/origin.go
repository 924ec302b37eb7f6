package web

import (
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net"
	"net/http"
	"path"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"slwcache/internal/units"
)

const (
	segmentSize = int(units.MiB)
	window      = 32 // segments in a playlist, which makes it about 1 KB

	slowSteps = 64 // a slow segment comes in this many writes
	slowPause = 5 * time.Millisecond
)

func playlistPath(channel string) string { return "/" + channel + "/index.m3u8" }

func segmentName(n int) string { return fmt.Sprintf("seg-%07d.ts", n) }

func segmentPath(channel string, n int) string { return "/" + channel + "/" + segmentName(n) }

// origin serves a live channel under every folder name.
type origin struct {
	server   *http.Server
	addr     string
	playlist []byte
	noise    []byte       // each segment is another slice of it
	fetches  atomic.Int64 // of segments
	reloads  atomic.Int64 // of playlists
	slow     atomic.Pointer[slowFetch]
}

// slowFetch makes the origin hold segments until open closes, and then trickle them.
type slowFetch struct {
	open  chan struct{}
	began func() time.Time // fixed by its first call
}

func newSlowFetch() *slowFetch {
	return &slowFetch{open: make(chan struct{}), began: sync.OnceValue(time.Now)}
}

func startOrigin() (*origin, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("start the origin: %w", err)
	}
	o := &origin{addr: l.Addr().String(), noise: make([]byte, 2*segmentSize)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(o.noise) // never fails
	o.playlist = []byte("#EXTM3U\n#EXT-X-VERSION:3\n#EXT-X-TARGETDURATION:6\n#EXT-X-MEDIA-SEQUENCE:0\n")
	for n := range window {
		o.playlist = fmt.Appendf(o.playlist, "#EXTINF:6.000,\n%s\n", segmentName(n))
	}
	o.server = &http.Server{Handler: o}
	go func() { _ = o.server.Serve(l) }() // a failure shows in the clients
	return o, nil
}

func isPlaylist(name string) bool { return path.Ext(name) == ".m3u8" }

func (o *origin) body(name string) []byte {
	if isPlaylist(name) {
		return o.playlist
	}
	return o.noise[crc32.ChecksumIEEE([]byte(name))%uint32(segmentSize):][:segmentSize]
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, header := o.body(r.URL.Path), w.Header()
	header.Set("Content-Length", strconv.Itoa(len(body)))
	if isPlaylist(r.URL.Path) {
		o.reloads.Add(1)
		header.Set("Content-Type", "application/vnd.apple.mpegurl")
		header.Set("Cache-Control", "max-age=3")
		_, _ = w.Write(body) // a failure shows in the clients
		return
	}
	o.fetches.Add(1)
	header.Set("Content-Type", "video/mp2t")
	header.Set("Cache-Control", "max-age=3600")
	if slow := o.slow.Load(); slow != nil {
		slow.trickle(w, body)
		return
	}
	_, _ = w.Write(body) // as above
}

func (s *slowFetch) trickle(w http.ResponseWriter, body []byte) {
	<-s.open
	s.began()
	for step := len(body) / slowSteps; len(body) > 0; body = body[step:] {
		if _, err := w.Write(body[:step]); err != nil || http.NewResponseController(w).Flush() != nil {
			return
		}
		time.Sleep(slowPause)
	}
}
