package bench

import (
	"encoding/json"
	"errors"
	"os/exec"
	"testing"

	"slwcache/internal/lab/bench/soak"
	"slwcache/internal/testenv"
)

// A run this short may end while tables still fill, so either verdict will do.
func TestSoakMeasuresEveryFront(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	output, exit := exec.CommandContext(t.Context(), testenv.Binary(t), "bench", "soak", "--json", "--duration", soak.MinDuration.String()).Output()
	var r soak.Result
	if err := json.Unmarshal(output, &r); err != nil {
		if failed, ok := errors.AsType[*exec.ExitError](exit); ok {
			t.Logf("%s", failed.Stderr)
		}
		t.Fatal(errors.Join(exit, err))
	}
	if (exit == nil) != (r.Err() == nil) {
		t.Errorf("the exit is %v, but the verdict %v", exit, r.Err())
	}
	if len(r.Fronts) != 3 || len(r.Verdicts) != len(soak.Gauges()) {
		t.Fatalf("fronts %+v, verdicts %+v", r.Fronts, r.Verdicts)
	}
	for _, f := range r.Fronts {
		if f.Received == 0 || f.Corrupt > 0 {
			t.Errorf("%+v", f)
		}
	}
	for _, v := range r.Verdicts {
		if v.Peak == 0 {
			t.Errorf("%s was not measured", v.Name)
		}
	}
}
