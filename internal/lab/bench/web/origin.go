package web

import (
	"bytes"
	"cmp"
	"net/http"
	"path"
	"slices"
	"sync/atomic"
	"time"

	"slwcache/internal/lab/hlslab"
)

const (
	segmentSize = hlslab.MaxSegmentSize
	window      = 32 // segments in a playlist, which makes it about 1 KB

	// fullURLPlaylist names a segment by its full URL, so slwcache rewrites it. Only one, so that all servers send about as much.
	fullURLPlaylist = "/full/index.m3u8"

	slowSteps = 64 // a slow segment comes in this many writes
	slowPause = 5 * time.Millisecond
)

func playlistPath(channel string) string { return "/" + channel + "/index.m3u8" }

func isPlaylist(name string) bool { return path.Ext(name) == ".m3u8" }

// origin is the lab's, with one channel in every folder.
type origin struct {
	*hlslab.Server
	channel hlslab.Channel
	slow    atomic.Pointer[slowFetch]
}

func startOrigin() (o *origin, err error) {
	o = &origin{channel: hlslab.Channel{
		SegmentDuration: 6 * time.Second, Window: window, MinSize: segmentSize, MaxSize: segmentSize, NameFormat: "seg-%07d.ts",
	}}
	if o.Server, err = hlslab.Start(); err != nil {
		return nil, err
	}
	o.Handle("*", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		if isPlaylist(r.URL.Path) {
			w.Header().Set("Cache-Control", "max-age=3")
		} else if slow := o.slow.Load(); slow != nil {
			w = trickle{w, slow}
		}
		if r.URL.Path == fullURLPlaylist {
			o.channel.Reloads.Add(1)
			w.Header().Set("Content-Type", "application/vnd.apple.mpegurl")
			_, _ = w.Write(o.body(fullURLPlaylist)) // the client checks what arrives
			return
		}
		o.channel.ServeHTTP(w, r)
	})
	return o, nil
}

func (o *origin) segmentPath(channel string, n int) string {
	return "/" + channel + "/" + o.channel.Name(uint64(n))
}

func (o *origin) fetches() int64 { return int64(o.channel.Sent.Load()) }

func (o *origin) body(name string) []byte {
	switch {
	case name == fullURLPlaylist:
		return bytes.Replace(o.channel.Playlist(), []byte(o.channel.Name(0)), []byte(o.URL()+o.segmentPath("full", 0)), 1)
	case isPlaylist(name):
		return o.channel.Playlist()
	}
	return o.channel.Segment(name)
}

// slowFetch makes the origin hold segments until open closes, and then trickle them.
type slowFetch struct {
	open  chan struct{}
	began func() time.Time // fixed by its first call
}

type trickle struct {
	http.ResponseWriter
	*slowFetch
}

func (t trickle) Write(body []byte) (int, error) {
	<-t.open
	t.began()
	for part := range slices.Chunk(body, len(body)/slowSteps) {
		_, err := t.ResponseWriter.Write(part)
		if err = cmp.Or(err, http.NewResponseController(t.ResponseWriter).Flush()); err != nil {
			return 0, err
		}
		time.Sleep(slowPause)
	}
	return len(body), nil
}
