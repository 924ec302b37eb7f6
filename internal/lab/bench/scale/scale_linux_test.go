package scale

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/testenv"
)

func TestJobsAtTheirLeastSize(t *testing.T) {
	cfg := Config{Program: testenv.Binary(t), Size: 1e-9, Plan: measure.Plan{Turns: 1}}
	shrink := strings.NewReplacer(longTrace.command, longTrace.command+" --scale 0.002", "--duration 3s", "--duration 1s")
	tests := map[string]func(*testing.T){}
	for _, j := range jobs {
		if j.isCalled("demo") && j.name != "demo-p2p" {
			continue // they play in real time, so one stands for all
		}
		j.command, j.input.command = shrink.Replace(j.command), shrink.Replace(j.input.command)
		tests[j.name] = func(t *testing.T) {
			s := runner{program: cfg.Program, dir: t.TempDir()}
			row, err := j.compare(t.Context(), s, cfg, Cost{})
			if err != nil || row.Small.Peak.Median < 1<<20 || row.Large.Seconds.Median <= 0 || (row.Work == nil) != j.isCalled("check") {
				t.Errorf("got %+v, %v", row, err)
			}
		}
	}
	testenv.Together(t, 4, tests)
	cfg.Only = []string{"check"}
	if r, err := Run(t.Context(), cfg); err != nil || len(r.Rows) != 2 || r.StartUp.Peak.Median == 0 {
		t.Errorf("only the checks: got %+v, %v", r, err)
	}
}

func TestACommandThatSkipsItsWorkFailsTheRun(t *testing.T) {
	cfg := Config{Program: filepath.Join(t.TempDir(), "idler"), Only: []string{"trace-stats"}, Size: 1, Plan: measure.Plan{Turns: 1}}
	for output, want := range map[string]string{`{"requests":7}`: "from 7 to 7", `{"requests":0}`: "from 0 to 0", `{}`: `"requests"`} {
		if err := os.WriteFile(cfg.Program, []byte("#!/bin/sh\necho '"+output+"'\n"), 0o700); err != nil {
			t.Fatal(err)
		}
		if _, err := Run(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", output, err, want)
		}
	}
}

func TestStartUpDoesNotHideGrowth(t *testing.T) {
	const startUp, noise = 100, 1
	for _, c := range []struct {
		need   Need
		large  float64
		within bool
	}{{flat, 103, true}, {flat, 120, false}, {linear, 120, true}, {linear, 300, false}, {quadratic, 300, true}} {
		if g := c.need.judge([]float64{102}, []float64{c.large}, startUp, noise); g.Within != c.within {
			t.Errorf("from 102 to %g: got %+v", c.large, g)
		}
	}
}

func TestOnlyTakesWholeWords(t *testing.T) {
	for name, valid := range map[string]bool{"sim": true, "trace-convert": true, "replay": true, "si": false, "": false} {
		if err := (Config{Only: []string{name}, Size: 1, Plan: measure.Plan{Turns: 1}}).Validate(); (err == nil) != valid {
			t.Errorf("%q: got %v", name, err)
		}
	}
}
