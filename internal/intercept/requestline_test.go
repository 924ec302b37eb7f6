package intercept

import (
	"strings"
	"testing"
)

var starts = map[string]protocol{
	"GET /a.ts?x=1 HTTP/1.1\r\nHost: a\r\n": isHTTP,
	"M-SEARCH * HTTP/1.0\r\n":               isHTTP,
	"":                                      undecided,
	"\r\n\nGET / HTTP/1.1\r\n":              isHTTP,
	"\r\n":                                  undecided,
	"\r\nSSH-2":                             notHTTP,
	"GET /a":                                undecided,
	"GET / HTTP/1.1\r":                      undecided,
	"PRI * HTTP/2.0\r\n":                    notHTTP,
	"OPTIONS rtsp://a RTSP/1.0\r\n":         notHTTP,
	"SSH-2":                                 notHTTP,
	"\x16":                                  notHTTP,
	"GET /\r\n":                             notHTTP,
	" / HTTP/1.1\r\n":                       notHTTP,
	strings.Repeat("A", maxMethod+1):        notHTTP,
	"GET /" + strings.Repeat("a", maxRequestLine-8) + " HTTP/1.1\r\n": notHTTP,
}

func TestClassify(t *testing.T) {
	for start, want := range starts {
		if got := classify([]byte(start)); got != want {
			t.Errorf("%.40q: got %d, want %d", start, got, want)
		}
	}
}

func FuzzClassify(f *testing.F) {
	for start := range starts {
		f.Add([]byte(start), uint(len(start)/2))
	}
	f.Fuzz(func(t *testing.T, start []byte, cut uint) {
		part := start[:cut%uint(len(start)+1)]
		if early, late := classify(part), classify(start); early != undecided && early != late {
			t.Fatalf("%q gives %d, but its start %q gives %d", start, late, part, early)
		}
	})
}
