package web_test

import (
	"bytes"
	"net/http"
	"testing"
	"time"

	"slwcache/internal/lab/tslab"
)

func TestEachViewerOfAnOriginsArchiveGetsItsStart(t *testing.T) {
	virtual(t, func(t *testing.T) {
		live := &station{tear: 700}
		r := onAir(t, live)
		live.began = live.began.Add(-time.Hour)
		r.origin.handle("/17.ts", func(w http.ResponseWriter, q *http.Request) {
			s := live
			if q.URL.RawQuery != "" {
				s = &station{frames: signal.Frames, step: tslab.FrameTime, began: time.Now(), tear: 700, conns: map[chan struct{}]string{}}
			}
			s.serve(w, q)
		})
		var watchers []*watcher
		for range 2 {
			watchers = append(watchers, r.tune("/17.ts?utc=946681200&lutc=946684800"))
			time.Sleep(5 * time.Second)
		}
		for i, w := range watchers {
			if !bytes.HasPrefix(w.leave(t), signal.Frames(0, 10)[700:]) {
				t.Errorf("viewer %d has missed the start", i)
			}
		}
	})
}
