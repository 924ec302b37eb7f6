package server

import (
	"bufio"
	"bytes"
	"io"
	"net/http"
	"strings"
	"testing"
)

// Whatever requests net/http reads from a stream by itself, it reads alike through framing.
func FuzzFraming(f *testing.F) {
	f.Add("PUT / HTTP/1.1\r\nContent-Length: 2\r\n\r\n\r\nGET / HTTP/1.0\n\n")
	f.Add("PUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2 \r\n\n\n\r\n0\r\nA: b\r\n\r\nGET / HTTP/1.1\r\n\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		framed := &framing{in: bufio.NewReader(strings.NewReader(text))}
		for bare, through := bufio.NewReader(strings.NewReader(text)), bufio.NewReader(framed); ; {
			want, err := http.ReadRequest(bare)
			if err != nil {
				_, _ = io.Copy(io.Discard, through)
				return
			}
			wantBody, err := io.ReadAll(want.Body)
			if err != nil {
				return
			}
			got, err := http.ReadRequest(through)
			if err != nil {
				t.Fatal(err)
			}
			framed.expect(got)
			if body, err := io.ReadAll(got.Body); err != nil || got.RequestURI != want.RequestURI || !bytes.Equal(body, wantBody) {
				t.Fatalf("got %q, %q and %v, want %q and %q", got.RequestURI, body, err, want.RequestURI, wantBody)
			}
		}
	})
}
