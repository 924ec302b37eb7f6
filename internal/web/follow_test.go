package web_test

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"
	"testing"
	"time"
)

// missAndPass runs a test with requests for /7.ts that take each way to the origin.
func missAndPass(t *testing.T, test func(t *testing.T, r *rig, request string)) {
	t.Parallel()
	for name, rest := range map[string]string{
		"direct miss": "1.1\r\n", "direct pass": "1.1\r\nAuthorization: a\r\n", "nethttp miss": "1.0\r\n", "nethttp pass": "1.0\r\nAuthorization: a\r\n",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, liveRig(t), "GET /7.ts HTTP/"+rest+"Host: a\r\n\r\n")
		})
	}
}

func TestViewerThatStopsSendingGetsItsSegment(t *testing.T) {
	missAndPass(t, func(t *testing.T, r *rig, request string) {
		gate := make(chan struct{})
		r.origin.handle("/7.ts", func(w http.ResponseWriter, q *http.Request) {
			<-gate
			file(video("7"))(w, q)
		})
		c := r.say(request)
		_ = c.(*net.TCPConn).CloseWrite()
		replies := bufio.NewReader(c)
		_, _ = replies.Peek(1) // the proxy has seen the end, and tries whether we are there
		close(gate)
		resp, err := http.ReadResponse(replies, nil)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		if got, err := io.ReadAll(resp.Body); err != nil || !bytes.Equal(got, video("7")) {
			t.Errorf("got status %d, %d bytes and %v", resp.StatusCode, len(got), err)
		}
	})
}

func TestViewerThatHasGoneFreesItsFetch(t *testing.T) {
	missAndPass(t, func(t *testing.T, r *rig, request string) {
		asked, freed := make(chan struct{}), make(chan struct{})
		r.origin.handle("/7.ts", func(_ http.ResponseWriter, q *http.Request) {
			close(asked)
			<-q.Context().Done()
			close(freed)
		})
		c := r.say(request)
		<-asked
		c.Close()
		select {
		case <-freed:
		case <-time.After(patience):
			t.Error("the origin is still being asked")
		}
	})
}
