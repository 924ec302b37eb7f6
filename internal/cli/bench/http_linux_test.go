package bench

import (
	"encoding/json"
	"runtime"
	"strings"
	"testing"

	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/lab/bench/web"
	"slwcache/internal/testenv"
)

func TestHTTPMeasuresEveryServer(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"wrk", "taskset", "nginx", "varnishd"} {
		testenv.Program(t, name)
	}
	if runtime.NumCPU() < 2 {
		testenv.Lack(t, "needs two cores")
	}
	args := strings.Fields("bench http --json --turns 1 --duration 1s --connections 4 --waiters 20 --clients 50 --memory 32MiB")
	output, _, err := measure.Execute(t.Context(), "", append([]string{testenv.Binary(t)}, args...))
	if err != nil {
		t.Fatal(err)
	}
	var r web.Result
	if err := json.Unmarshal(output, &r); err != nil || len(r.Hits) != 3 || len(r.Waits) != 3 {
		t.Fatalf("%v in %s", err, output)
	}
	for _, h := range r.Hits {
		if len(h.Servers) != 3 || h.Wall == nil || h.CPU == nil {
			t.Errorf("not compared with both peers: %+v", h)
		}
		for _, s := range h.Servers {
			// No reply takes under a microsecond, so less means that a worker process went uncounted.
			if s.Requests == 0 || s.Verified == 0 || s.CPU.Median < 1 {
				t.Errorf("%s: %+v", h.Object, s)
			}
		}
	}
	if w := r.Waits[0]; w.Server != "slwcache" || w.Fetches != 1 || w.Median.Min <= 0 {
		t.Errorf("waiters: %+v", w)
	}
	if m := r.Memory; m.Fetched < 2*m.Memory || m.Bodies < m.Memory/2 || m.Peak <= m.Bodies || !m.Within {
		t.Errorf("memory: %+v", m)
	}
}
