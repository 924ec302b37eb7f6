package web_test

import (
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"
)

func TestViewerThatStopsSendingGetsNoEmptySegment(t *testing.T) {
	r := liveRig(t)
	r.origin.handle("/7.ts", func(_ http.ResponseWriter, q *http.Request) { <-q.Context().Done() })
	for _, version := range []string{"1.1", "1.0"} { // the direct loop's, and net/http's
		c, err := net.Dial("tcp", strings.TrimPrefix(r.base, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		_ = c.SetDeadline(time.Now().Add(patience))
		_, _ = io.WriteString(c, "GET /7.ts HTTP/"+version+"\r\nHost: a\r\n\r\n")
		_ = c.(*net.TCPConn).CloseWrite()
		if got, err := io.ReadAll(c); len(got) > 0 || err != nil {
			t.Errorf("HTTP/%s: got %q, %v", version, got, err)
		}
		c.Close()
	}
}
