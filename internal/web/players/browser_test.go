package players

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"testing"
	"time"

	"slwcache/internal/testenv"
)

// viewing is what player.html reports.
type viewing struct {
	Error     string  `json:"error"`
	Live      bool    `json:"live"`
	Fragments int     `json:"fragments"`
	Played    float64 `json:"played"` // seconds
	Grey      int     `json:"grey"`   // of the last picture
}

// browse opens a stream in Chromium, from a page on another port, so that CORS applies.
func browse(t *testing.T, script, stream string) <-chan viewing {
	t.Helper()
	reports := make(chan viewing, 1)
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServer(http.Dir("testdata")))
	mux.HandleFunc("GET /hls.js", func(w http.ResponseWriter, r *http.Request) { http.ServeFile(w, r, script) })
	mux.HandleFunc("POST /report", func(_ http.ResponseWriter, r *http.Request) {
		var v viewing
		if err := json.NewDecoder(r.Body).Decode(&v); err != nil {
			v.Error = err.Error()
		}
		select {
		case reports <- v:
		default:
		}
	})
	page := httptest.NewServer(mux)
	t.Cleanup(page.Close)

	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--user-data-dir=" + t.TempDir(),
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server",
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox")
	}
	start(t, "", "chromium", append(args, page.URL+"/player.html?"+url.Values{"stream": {stream}}.Encode())...)
	return reports
}

func hlsJS(t *testing.T) string {
	t.Helper()
	script := os.Getenv("HLS_JS")
	if _, err := os.Stat(script); err != nil {
		testenv.Lack(t, "needs HLS_JS to name dist/hls.min.js of the npm package hls.js")
	}
	testenv.Program(t, "chromium")
	return script
}

func TestHLSJSPlaysInChromium(t *testing.T) {
	script := hlsJS(t)
	t.Parallel()
	s, p := goLive(t, hlsFormats[1], "live.m3u8")
	reports := browse(t, script, s.cached+"live.m3u8")
	testenv.Eventually(t, "the browser can play", func() bool { return s.segmentRequests() > 0 || len(reports) > 0 })
	p.feed(t, frames, frameTime)
	p.finish(t)

	select {
	case v := <-reports:
		if v.Error != "" || !v.Live || v.Fragments != segments || v.Played < segments-0.5 {
			t.Errorf("the page reports %+v, want %d seconds of a live stream", v, segments)
		}
		if want := segmentGrey(segments - 1); max(v.Grey-want, want-v.Grey) >= greyRise/2 {
			t.Errorf("the last picture has grey %d, want about %d", v.Grey, want)
		}
	case <-time.After(patience):
		t.Fatal("the page never reported")
	}
	s.wantOneFetchEach(t, segments)
}
