package direct

import (
	"reflect"
	"strings"
	"testing"
)

// FuzzParsePlain checks that the loop takes only requests that end with their header.
func FuzzParsePlain(f *testing.F) {
	for _, more := range []string{"", "Content-Length: 5\r\n", "Transfer-Encoding: chunked\r\n", "Content-Length : 5\r\n", "Host: b\r\n"} {
		f.Add("GET /a.ts HTTP/1.1\r\nHost: a\r\n" + more + "\r\n")
	}
	f.Fuzz(func(t *testing.T, header string) {
		r := parsePlain([]byte(header))
		if r == nil {
			return
		}
		if r.ContentLength != 0 || len(r.TransferEncoding) > 0 || r.Header["Content-Length "] != nil || r.Header["Host"] != nil {
			t.Fatalf("took %q", header)
		}
	})
}

// FuzzRepeatedHeader checks that what a connection has sent before does not change how a request is read.
func FuzzRepeatedHeader(f *testing.F) {
	const first = "GET /a.ts?x HTTP/1.1\r\nHost: a\r\nRange: bytes=0-1\r\n\r\n"
	for _, change := range [][2]string{
		{"/a.ts?x", "/b%2Fc.ts"}, {"/a.ts", "/%zz"}, {"/a.ts", "/a b"}, {"/a.ts", "/a\r\nCookie:c"}, {"/a.ts", "//b/"},
		{"/a.ts", "http://b/"}, {"GET", "PUT"}, {"1.1", "1.0"}, {"0-1", "2-3"}, {"Host: a", "Host: b"},
	} {
		f.Add(first, strings.Replace(first, change[0], change[1], 1))
	}
	f.Fuzz(func(t *testing.T, before, header string) {
		used, fresh := parser{ctx: t.Context()}, parser{ctx: t.Context()}
		used.parse([]byte(before))
		if got, want := used.parse([]byte(header)), fresh.parse([]byte(header)); !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	})
}
