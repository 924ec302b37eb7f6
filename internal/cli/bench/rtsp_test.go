package bench

import (
	"strings"
	"testing"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/tv"
)

func TestRTSPChecksItsFlags(t *testing.T) {
	for _, flag := range []string{"--turns 0", "--live 4", "--mediamtx ./none0"} {
		args := strings.Fields(flag)
		slwcache(t, append([]string{"bench", "rtsp"}, args...)...).WantError(t, cli.ExitUsage, args[0])
	}
}

func TestRTSPSaysThatThePeerIsLeftOut(t *testing.T) {
	var text strings.Builder
	writeFanOut(&text, tv.FanOut{Relays: []tv.Relay{{Name: "slwcache"}}})
	if !strings.Contains(text.String(), "mediamtx is left out") {
		t.Error(text.String())
	}
}
