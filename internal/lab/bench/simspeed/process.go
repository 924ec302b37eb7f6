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
	"strconv"
	"strings"

	"slwcache/bench/sim"
	"slwcache/internal/lab/bench/measure"
	"slwcache/slw"
)

// entry is a contender, and its turns so far.
type entry struct {
	measure.Trial
	name      string
	missRatio float64
}

// simulator is a program that must count so many requests, on one thread.
func simulator(name, dir string, command []string, parse func([]byte) (int64, float64, error), want int64) *entry {
	e := &entry{name: name}
	e.Trial = measure.Trial{Command: command, Dir: dir, Env: []string{"GOMAXPROCS=1"}, Check: func(output []byte) (err error) {
		var requests int64
		requests, e.missRatio, err = parse(output)
		if err == nil && requests != want {
			err = fmt.Errorf("it simulated %d requests of %d", requests, want)
		}
		return err
	}}
	return e
}

// compareProcesses times whole programs on one oracleGeneral file.
func compareProcesses(ctx context.Context, cfg Config, scale float64) ([]Comparison, error) {
	dir, err := os.MkdirTemp("", "slwcache-bench-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	file := filepath.Join(dir, "trace.oracleGeneral.bin")
	if err := writeTrace(ctx, file, endless(scale), cfg.Requests); err != nil {
		return nil, err
	}
	ours := func(policy string) *entry {
		command := []string{cfg.Program, "sim", file, "--policy", policy, "--size", fmt.Sprint(capacity), "--json"}
		return simulator(policy, dir, command, parseSim, cfg.Requests)
	}
	lru, window := ours("lru"), ours("slw")
	theirs := simulator("cachesim", dir, cachesimCommand(cfg.Cachesim, file, "lru", capacity), parseCachesim, cfg.Requests)
	trials := []*measure.Trial{&lru.Trial, &window.Trial}
	if cfg.Cachesim != "" {
		trials = append(trials, &theirs.Trial)
	}
	if err := measure.Race(ctx, cfg.Plan, fmt.Sprint("whole processes at scale ", scale), trials...); err != nil {
		return nil, err
	}
	within := cfg.compare("process", scale, window, lru)
	if cfg.Cachesim == "" {
		return []Comparison{within}, nil
	}
	return []Comparison{cfg.compare("process", scale, lru, theirs), within}, checkLRU(lru.missRatio, theirs.missRatio)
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
	output, usage, err := measure.Execute(ctx, "", []string{
		cfg.Program, "sim", "--generate", "--scale", fmt.Sprint(cfg.Scale), "--duration", cfg.Duration.String(),
		"--policy", strings.Join(m.Policies, ","), "--size", fmt.Sprint(m.Size), "--json",
	})
	if err != nil {
		return Memory{}, err
	}
	m.Peak = usage.Peak
	m.Requests, _, err = parseSim(output)
	return m, err
}

// agreement is how near two miss ratios must be: cachesim prints four decimals.
const agreement = 0.51e-4

var cachesimResult = regexp.MustCompile(`(\d+) req, miss ratio ([0-9.]+)`)

// cachesimCommand simulates one cache, whose size is in pieces. It leaves a file
// in the folder that it runs in.
func cachesimCommand(program, file, policy string, size int64) []string {
	return []string{
		program, file, "oracleGeneral", policy, fmt.Sprint(size),
		"--ignore-obj-size=1", "--num-thread=1", "--output=result", "--print-head-req=0",
	}
}

func parseCachesim(output []byte) (requests int64, missRatio float64, err error) {
	found := cachesimResult.FindSubmatch(output)
	if found == nil {
		return 0, 0, errors.New("it has no miss ratio; is this libCacheSim's cachesim?")
	}
	if requests, err = strconv.ParseInt(string(found[1]), 10, 64); err != nil {
		return 0, 0, err
	}
	missRatio, err = strconv.ParseFloat(string(found[2]), 64)
	return requests, missRatio, err
}

// checkLRU proves that the two simulators count alike.
func checkLRU(ours, theirs float64) error {
	if math.Abs(ours-theirs) > agreement {
		return fmt.Errorf("the miss ratios of lru differ: %.4f here, %.4f in cachesim", ours, theirs)
	}
	return nil
}
