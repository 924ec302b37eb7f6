package operate

import (
	"regexp"
	"strings"
	"testing"

	"slwcache/internal/admin"
)

func TestStatusSaysHowFarBackHLSReaches(t *testing.T) {
	var out strings.Builder
	writeWindows(&out, []admin.Channel{{ID: "/news.m3u8", ShiftSeconds: 150}, {ID: "/film.m3u8"}})
	if !regexp.MustCompile(`UP TO\n/news.m3u8 +2m30s\n$`).MatchString(out.String()) {
		t.Errorf("got\n%s", out.String())
	}
}
