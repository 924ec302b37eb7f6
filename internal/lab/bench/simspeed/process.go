package simspeed

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"slwcache/bench/sim"
	"slwcache/internal/lab/bench/measure"
	"slwcache/slw"
)

// simulator is a command line, and the way to read what it prints.
type simulator struct {
	command []string
	parse   func(output []byte) (requests int64, missRatio float64, err error)
}

// run fails unless the simulator counts so many requests.
func (s simulator) run(ctx context.Context, dir string, want int64) (missRatio float64, cpu time.Duration, err error) {
	output, usage, err := measure.Execute(ctx, dir, s.command, "GOMAXPROCS=1")
	if err != nil {
		return 0, 0, err
	}
	requests, missRatio, err := s.parse(output)
	if err != nil {
		return 0, 0, fmt.Errorf("read the output of %s: %w", s.command[0], err)
	}
	if requests != want {
		return 0, 0, fmt.Errorf("%s simulated %d requests of %d", s.command[0], requests, want)
	}
	return missRatio, usage.CPU, nil
}

// program is a simulator with its times.
type program struct {
	turns
	simulator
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
	ours := func(policy string) *program {
		command := []string{cfg.Program, "sim", file, "--policy", policy, "--size", fmt.Sprint(capacity), "--json"}
		return &program{turns{name: policy}, simulator{command, parseSim}}
	}
	lru, window := ours("lru"), ours("slw")
	theirs := &program{turns{name: "cachesim"}, simulator{cachesimCommand(cfg.Cachesim, file, "lru", capacity), parseCachesim}}
	programs := []*program{lru, window}
	if cfg.Cachesim != "" {
		programs = append(programs, theirs)
	}
	err = measure.ByTurns(cfg.Plan, fmt.Sprint("whole processes at scale ", scale), programs, func(p *program) error {
		missRatio, cpu, err := p.run(ctx, dir, cfg.Requests)
		p.add(cpu, cfg.Requests, missRatio)
		return err
	})
	if err != nil {
		return nil, err
	}
	within := compare("process", scale, &window.turns, &lru.turns)
	if cfg.Cachesim == "" {
		return []Comparison{within}, nil
	}
	if err := checkLRU(lru.missRatio, theirs.missRatio); err != nil {
		return nil, err
	}
	return []Comparison{compare("process", scale, &lru.turns, &theirs.turns), within}, nil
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
