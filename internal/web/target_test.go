package web_test

import (
	"net/http"
	"testing"

	"slwcache/internal/web"
)

func TestTargetWithoutAPathStaysOutOfTheOrigin(t *testing.T) {
	r := newRig(t, func(c *web.Config) { c.Origins[0].URL.Path = "/live" })
	r.origin.put("/outside", []byte("not under /live"))
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, r.base, nil)
	if err != nil {
		t.Fatal(err)
	}
	req.URL.Opaque = "x:" + r.origin.URL + "/outside"
	resp, err := r.client.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	if r.origin.wantFetches(t, "/outside", 0); resp.StatusCode != http.StatusBadRequest {
		t.Errorf("the status is %d", resp.StatusCode)
	}
}
