package hlslab

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func ask(h http.Handler, path string) (status int, body string) {
	reply := httptest.NewRecorder()
	h.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, path, nil))
	return reply.Code, reply.Body.String()
}

func TestTheNearestHandlerAnswers(t *testing.T) {
	o := &Origin{Record: true}
	if status, _ := ask(o, "/a/b/c"); status != http.StatusNotFound {
		t.Errorf("an empty origin answers %d", status)
	}
	for _, pattern := range []string{"*", "/a/*", "/a/b/*", "/a/b/c"} {
		o.Handle(pattern, File([]byte(pattern)))
	}
	for path, want := range map[string]string{"/": "*", "/ab/c": "*", "/a/": "/a/*", "/a/x/c": "/a/*", "/a/b/x": "/a/b/*", "/a/b/c": "/a/b/c"} {
		if _, got := ask(o, path); got != want {
			t.Errorf("%s went to %q, want %q", path, got, want)
		}
	}
	if asked := o.Asked("/a/b/c"); len(asked) != 2 {
		t.Errorf("recorded %d requests of 2", len(asked))
	}
}

func TestAChannelsWindowSlides(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := &Channel{Start: time.Now(), SegmentDuration: 2 * time.Second, Window: 2, MinSize: 100, MaxSize: 200}
		time.Sleep(7 * time.Second)
		if _, got := ask(c, "/a/live.m3u8"); !strings.HasSuffix(got, "SEQUENCE:2\n#EXTINF:2.000,\n2.ts\n#EXTINF:2.000,\n3.ts\n") {
			t.Errorf("the playlist is\n%s", got)
		}
		for _, path := range []string{"/a/4.ts", "/a/03.ts", "/a/3.mp4"} {
			if status, _ := ask(c, path); status != http.StatusNotFound {
				t.Errorf("%s: status %d", path, status)
			}
		}
		_, a := ask(c, "/a/3.ts")
		_, b := ask(c, "/b/3.ts")
		if a == b || a != string(c.Segment("/a/3.ts")) || len(a) < c.MinSize || len(a) > c.MaxSize || c.Sent.Load() != 2 {
			t.Errorf("%d segments were sent, of %d and %d bytes", c.Sent.Load(), len(a), len(b))
		}
	})
}
