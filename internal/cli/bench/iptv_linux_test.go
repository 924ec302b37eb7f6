package bench

import (
	"encoding/json"
	"strings"
	"testing"

	"slwcache/internal/lab/bench/iptv"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/testenv"
)

func TestIPTVVerifiesEveryViewer(t *testing.T) {
	testenv.Root(t)
	t.Parallel()
	binary := testenv.Binary(t)
	peer := standIn(t, `exec "`+binary+`" run --admin "" --http "$4" --multicast "$6"`)
	sizes := strings.Fields("--turns 1 --channels 1 --viewers 2 --single 1 --probes 1 --warm-up 0s --duration 300ms")
	output, _, err := measure.Execute(t.Context(), "", append([]string{binary, "bench", "iptv", "--json", "--rtp2httpd", peer}, sizes...))
	if err != nil {
		t.Fatal(err)
	}
	var r iptv.Result
	if err := json.Unmarshal(output, &r); err != nil || len(r.Loads) != 2 || len(r.Starts) != 2 {
		t.Fatalf("%v in %s", err, output)
	}
	for i, l := range r.Loads {
		if len(l.Relays) != 2 || l.Relays[0].Packets == 0 || l.Relays[1].Packets == 0 || l.Best != "rtp2httpd" || l.Peak == 0 || r.Starts[i].Milliseconds.Median <= 0 {
			t.Errorf("got %+v and %+v", l, r.Starts[i])
		}
	}
}
