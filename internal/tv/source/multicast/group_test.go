package multicast

import (
	"strings"
	"testing"
)

var spellings = map[string][]string{
	"udp://239.1.1.1:1234": {
		"/udp/239.1.1.1:1234", "/rtp/239.1.1.1:1234", "/udp/239.1.1.1%1234", "/udp/239.1.1.1~1234", "/udp/239.1.1.1+1234",
		"/udp/239.1.1.1-1234", "/udp/239.1.1.1^1234", "/udp/239.1.1.1:1234/", "/udp/239.1.1.1:1234/news.ts", "/udp/239.1.1.1:1234.ts",
		"/udp/@239.1.1.1:1234", "/udp/239.1.1.1:1234?fcc=192.0.2.1:8027", "/udp/239.1.1.1%3A1234", "/udp/239.1.1.1%251234",
		"/udp/239.1.1.1%5E1234", "/udp/239.001.001.001:1234", "/udp/239.1.1.1:1234$HD", "/udp/[::ffff:239.1.1.1]:1234",
		"udp://@239.1.1.1:1234", "RTP://239.1.1.1:1234/", "udp://@239.1.1.1", "udp://0.0.0.0@239.1.1.1:1234", "udp://239.1.1.1:1234?pkt_size=1316",
	},
	"udp://239.1.1.1:4000": {"/udp/239.1.1.1%4000"},
	"udp://239.1.1.1:5004": {"rtp://@239.1.1.1"},
	"udp://232.1.1.1:5000?sources=192.0.2.1": {
		"/udp/192.0.2.1@232.1.1.1:5000", "/rtp/192.0.2.1%40232.1.1.1%3a5000", "rtp://192.0.2.1@232.1.1.1:5000",
	},
	"udp://[ff3e::1]:5000":                     {"/udp/[ff3e::1]:5000", "/udp/[FF3E:0::1]-5000/", "/udp/%5Bff3e::1%5D:5000", "udp://@[ff3e::1%25eth0]:5000"},
	"udp://[ff3e::1]:5000?sources=2001:db8::1": {"/udp/[2001:db8::1]@[ff3e::1]:5000", "/udp/2001:db8::1@[ff3e::1]:5000"},
}

func TestEverySpellingOfAGroupIsOneAddress(t *testing.T) {
	for want, texts := range spellings {
		for _, text := range append(texts, want) {
			if got, err := Parse(text); err != nil || got.URL.String() != want {
				t.Errorf("%s: got %v, %v; want %s", text, got.URL, err, want)
			}
		}
	}
}

func TestOnlyGroupsAreTaken(t *testing.T) {
	for text, want := range map[string]string{
		"/udp/192.0.2.1:1234":               "not a multicast group",
		"/udp/0.0.0.0:1234":                 "not a multicast group",
		"/udp/255.255.255.255:1234":         "not a multicast group",
		"/udp/[::1]:1234":                   "not a multicast group",
		"/udp/224.0.0.251:5353":             "control traffic",
		"/udp/[::ffff:224.0.0.5]:1":         "control traffic",
		"/udp/[ff02::1]:1234":               "control traffic",
		"/udp/[ff11::1]:1234":               "control traffic",
		"/udp/239.1.1.1":                    "needs a port",
		"/udp/239.1.1.1:0":                  "needs a port",
		"/udp/239.1.1.1:65536":              "needs a port",
		"/udp/239.1.1.256:1":                "not an IP address",
		"/udp/239.1.1.2@239.1.1.1:1":        "cannot be a source",
		"/udp/[2001:db8::1]@239.1.1.1:1":    "cannot be a source",
		"udp://232.1.1.1:1?sources=::1,::2": "want one address",
		"/udp/tv.example.edu:1234":          "want a multicast group",
		"/udp/":                             "want a multicast group",
		"udp://@:1234":                      "want a multicast group",
		"http://239.1.1.1:1234":             "want a multicast group",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, texts := range spellings {
		for _, text := range texts {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		g, err := ParseGroup(text)
		if err != nil {
			return
		}
		address, err := Parse(text)
		if err != nil || !g.Addr().IsMulticast() || g.Port() == 0 {
			t.Fatalf("%q is %v: %v", text, g, err)
		}
		for _, canonical := range []string{address.URL.String(), "/udp/" + g.String()} {
			if again, err := ParseGroup(canonical); again != g || err != nil {
				t.Fatalf("%q is %v, but %q is %v: %v", text, g, canonical, again, err)
			}
		}
	})
}
