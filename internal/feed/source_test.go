package feed

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestARedirectShowsNoLogin(t *testing.T) {
	mirror := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.Referer()) }))
	defer mirror.Close()
	provider := httptest.NewServer(http.RedirectHandler(mirror.URL, http.StatusFound))
	defer provider.Close()
	body, _, err := source{url: provider.URL + "/get.php?username=alice&password=hunter22"}.open(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer body.Close()
	if shown, _ := io.ReadAll(body); len(shown) > 0 {
		t.Errorf("the mirror is shown %s", shown)
	}
}
