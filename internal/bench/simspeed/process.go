package simspeed

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"slwcache/bench/sim"
	"slwcache/internal/bench/measure"
	"slwcache/slw"
	"slwcache/traces"
)

// agreement is how near two miss ratios must be: cachesim prints four decimals.
const agreement = 0.51e-4

var cachesimResult = regexp.MustCompile(`(\d+) req, miss ratio ([0-9.]+)`)

// program is a simulator's command line, and the way to read what it prints.
type program struct {
	turns
	command []string
	parse   func(output []byte) (requests int64, missRatio float64, err error)
}

// compareProcesses times whole programs on one oracleGeneral file.
func compareProcesses(ctx context.Context, cfg Config, scale float64) ([]Comparison, error) {
	cfg.Log.Info().Float64("scale", scale).Msg("timing whole processes")
	dir, err := os.MkdirTemp("", "slwcache-bench-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	file, size := filepath.Join(dir, "trace.oracleGeneral.bin"), strconv.Itoa(capacity)
	if err := writeTrace(ctx, file, scale, cfg.Requests); err != nil {
		return nil, err
	}
	ours := func(policy string) *program {
		return &program{turns{name: policy}, []string{cfg.Program, "sim", file, "--policy", policy, "--size", size, "--json"}, parseSim}
	}
	lru, window := ours("lru"), ours("slw")
	theirs := &program{turns{name: "cachesim"}, []string{
		cfg.Cachesim, file, "oracleGeneral", "lru", size, "--ignore-obj-size", "1", "--num-thread", "1", "--output", filepath.Join(dir, "result"),
	}, parseCachesim}
	programs := []*program{lru, window}
	if cfg.Cachesim != "" {
		programs = append(programs, theirs)
	}
	for range cfg.Turns {
		for _, p := range programs {
			if err := p.time(ctx, dir, cfg.Requests); err != nil {
				return nil, err
			}
		}
		slices.Reverse(programs)
	}
	within := compare("process", scale, &window.turns, &lru.turns)
	if cfg.Cachesim == "" {
		return []Comparison{within}, nil
	}
	if math.Abs(lru.missRatio-theirs.missRatio) > agreement {
		return nil, fmt.Errorf("the miss ratios of lru differ: %.4f here, %.4f in cachesim", lru.missRatio, theirs.missRatio)
	}
	return []Comparison{compare("process", scale, &lru.turns, &theirs.turns), within}, nil
}

func writeTrace(ctx context.Context, file string, scale float64, requests int64) error {
	g, err := generate(scale)
	if err != nil {
		return err
	}
	w, err := traces.Create(file, traces.Oracle, g)
	if err != nil {
		return err
	}
	defer w.Abort()
	if err := eachBatch(ctx, g, requests, w.Write); err != nil {
		return err
	}
	return w.CloseContext(ctx)
}

func (p *program) time(ctx context.Context, dir string, want int64) error {
	output, state, err := measure.Execute(ctx, dir, p.command, "GOMAXPROCS=1")
	if err != nil {
		return err
	}
	requests, missRatio, err := p.parse(output)
	if err != nil {
		return fmt.Errorf("read the output of %s: %w", p.command[0], err)
	}
	if requests != want {
		return fmt.Errorf("%s simulated %d requests of %d", p.command[0], requests, want)
	}
	p.add(state.UserTime()+state.SystemTime(), requests, missRatio)
	return nil
}

func parseSim(output []byte) (int64, float64, error) {
	var r sim.Report
	if err := json.Unmarshal(output, &r); err != nil {
		return 0, 0, err
	}
	if len(r.Results) == 0 {
		return 0, 0, errors.New("it has no results")
	}
	return r.Requests, 1 - r.Results[0].HitRatio, nil
}

func parseCachesim(output []byte) (int64, float64, error) {
	found := cachesimResult.FindSubmatch(output)
	if found == nil {
		return 0, 0, errors.New("it has no miss ratio; is this libCacheSim's cachesim?")
	}
	requests, err := strconv.ParseInt(string(found[1]), 10, 64)
	if err != nil {
		return 0, 0, err
	}
	missRatio, err := strconv.ParseFloat(string(found[2]), 64)
	return requests, missRatio, err
}

// Memory is the peak of one process that generates the paper's workload and
// plays it through several caches.
type Memory struct {
	Scale    float64  `json:"scale"`
	Seconds  float64  `json:"seconds"`
	Policies []string `json:"policies"`
	Size     int64    `json:"size"`
	Requests int64    `json:"requests"`
	Peak     int64    `json:"peak"` // resident bytes
}

func measureMemory(ctx context.Context, cfg Config) (Memory, error) {
	cfg.Log.Info().Float64("scale", cfg.Scale).Msg("measuring memory")
	m := Memory{Scale: cfg.Scale, Seconds: cfg.Duration.Seconds(), Policies: slw.Names(), Size: largestCapacity}
	output, state, err := measure.Execute(ctx, "", []string{
		cfg.Program, "sim", "--generate", "--scale", fmt.Sprint(cfg.Scale), "--duration", cfg.Duration.String(),
		"--policy", strings.Join(m.Policies, ","), "--size", fmt.Sprint(m.Size), "--json",
	})
	if err != nil {
		return Memory{}, err
	}
	m.Peak = measure.PeakMemory(state)
	m.Requests, _, err = parseSim(output)
	return m, err
}
