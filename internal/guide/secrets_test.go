package guide

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"slwcache/internal/testenv"
)

func TestNamesMayHideALogin(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write([]byte(xmltv(show("a", "1010", "1120"), show("b", "1005", "1125"))))
	}))
	defer server.Close()
	g := open(t, server.URL, Options{Names: map[string]string{"/live/*/*/1.m3u8": "a", "/live/eve/pw/1.m3u8": "b"}})
	testenv.Eventually(t, "the guide", func() bool { return span(g, "/live/ann/pw/1.m3u8", "1015") == "1010-1120" })
	expect(t, g, "/live/eve/pw/1.m3u8", "1015", "1005-1125")
	expect(t, g, "/live/ann/pw/2.m3u8", "1015", "1000-1030")
}

func TestALoginStaysOutOfErrors(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Location", "http://[/xmltv.php?password=secret")
		w.WriteHeader(http.StatusFound)
	}))
	defer server.Close()
	var log logged
	open(t, server.URL+"/xmltv/ann/secret", Options{Log: zerolog.New(&log)})
	testenv.Eventually(t, "a warning", func() bool { return log.has("Location") })
	if log.has("secret") {
		t.Error("the password is in the log")
	}
	for _, location := range []string{"http://ann:secret/x@tv.example/", "ftp://tv.example/secret/a.xml", "tv.example/xmltv.php?password=secret"} {
		if _, err := Open(t.Context(), location, Options{}); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v", location, err)
		}
	}
}
