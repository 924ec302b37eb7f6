package web_test

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
)

func TestOneConnectionCarriesRequestsOfEveryKind(t *testing.T) {
	r := newRig(t)
	r.origin.handle("*", func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.URL.Path, "chunked") {
			w.(http.Flusher).Flush()
		}
		body, _ := io.ReadAll(r.Body)
		fmt.Fprint(w, r.URL.Path, string(body))
	})
	c := r.say("")

	// All at once: the loop serves four, and must hand the rest over unread.
	get := func(path, more string) string { return "GET " + path + " HTTP/1.1\r\nHost: a\r\n" + more + "\r\n" }
	fmt.Fprint(c, get("/1.ts", ""), get("/1.ts", ""), get("/chunked.ts", ""), get("/1.ts", "Range: bytes=1-2\r\n"),
		get("/page", ""), "POST /form HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nhi", get("/1.ts", "X-Long: "+strings.Repeat("x", 2<<10)+"\r\n"))
	replies := bufio.NewReader(c)
	for _, want := range []string{"/1.ts", "/1.ts", "/chunked.ts", "1.", "/page", "/formhi", "/1.ts"} {
		resp, err := http.ReadResponse(replies, nil)
		if err != nil {
			t.Fatalf("%s: %v", want, err)
		}
		if got, err := io.ReadAll(resp.Body); err != nil || string(got) != want {
			t.Fatalf("got %q (%v), want %q", got, err, want)
		}
		resp.Body.Close()
	}
}
