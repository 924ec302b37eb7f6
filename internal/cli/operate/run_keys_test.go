package operate

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"slwcache/internal/cli/clitest"
)

func TestTheStatusHintsMendLoginsAndCookies(t *testing.T) {
	t.Parallel()
	var fetches atomic.Int32
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if name := path.Base(r.URL.Path); name == "7.m3u8" {
			_, _ = io.WriteString(w, "#EXTM3U\n#EXT-X-TARGETDURATION:60\n#EXTINF:60,\n0.ts\n#EXTINF:60,\n1.ts\n")
		} else {
			fetches.Add(1)
			w.Header().Set("Content-Type", "video/mp2t")
			_, _ = io.WriteString(w, name)
		}
	}))
	t.Cleanup(origin.Close)
	watch := func(settings string) (status string) {
		config := fmt.Sprintf("http = '127.0.0.1:0'\nmemory = '8MiB'\n[[origin]]\nurl = '%s'\n%s\n", origin.URL, settings)
		p := runProxy(t, "--config", clitest.File(t, "slwcache.toml", config))
		bodyOf(t, "http://"+p.HTTP+"/7.m3u8") // so that something is held
		fetches.Store(0)
		for _, user := range []string{"secret1", "secret2"} {
			for _, name := range []string{"7.m3u8", "0.ts", "1.ts"} {
				req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+p.HTTP+"/live/"+user+"/pw"+user+"/"+name, nil)
				req.Header.Set("Cookie", "_ga="+user)
				resp, err := http.DefaultClient.Do(req)
				if err != nil {
					t.Fatal(err)
				}
				_, _ = io.Copy(io.Discard, resp.Body)
				resp.Body.Close()
			}
		}
		return slwcache(t, "status", "--admin", p.Admin).Stdout
	}
	hints := regexp.MustCompile(`ignore_\w+ = .*`)
	before := watch("")
	after := watch(strings.Join(hints.FindAllString(before, -1), "\n"))
	if fetches.Load() != 2 || hints.MatchString(after) || strings.Contains(before+after, "secret") {
		t.Errorf("%d fetches of 2 segments, and\n%s\nafter\n%s", fetches.Load(), after, before)
	}
}
