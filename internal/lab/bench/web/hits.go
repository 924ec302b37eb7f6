package web

import (
	"bytes"
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/pause"
)

const (
	hitChannel    = "hits"
	checkInterval = 100 * time.Millisecond
	maxMissShare  = 0.01 // playlists expire, so a few requests must reach the origin
)

//go:embed wrk.lua
var wrkScript []byte

// workload is objects of one size.
type workload struct {
	name  string
	paths []string
}

func (r *rig) workloads() []workload {
	segments := make([]string, window)
	for n := range segments {
		segments[n] = r.origin.segmentPath(hitChannel, n)
	}
	return []workload{
		{"1 MiB segments", segments}, {"1 KB playlists", []string{playlistPath(hitChannel)}}, {"1 KB rewritten playlists", []string{fullURLPlaylist}},
	}
}

// tally is what wrk.lua reports, and what was measured beside it.
type tally struct {
	Requests     int64 `json:"requests"`
	Bytes        int64 `json:"bytes"`
	Microseconds int64 `json:"microseconds"`
	Errors       int64 `json:"errors"`

	verified, misses int64
	cpu, clientCPU   time.Duration
}

// audit refuses a run that was not all whole hits of a size.
func (t tally) audit(size int) error {
	switch {
	case t.Errors > 0 || t.Requests == 0:
		return fmt.Errorf("wrk counted %d errors and %d replies", t.Errors, t.Requests)
	case t.Bytes < t.Requests*int64(size):
		return fmt.Errorf("%d replies had only %d bytes", t.Requests, t.Bytes)
	case float64(t.misses) > max(1, maxMissShare*float64(t.Requests)):
		return fmt.Errorf("%d of %d requests reached the origin", t.misses, t.Requests)
	}
	return nil
}

func (r *rig) hits(ctx context.Context, servers []*server, w workload) (Hits, error) {
	tallies := make([][]tally, len(servers))
	err := r.byTurns(w.name, servers, func(i int) error {
		t, err := r.hitTurn(ctx, servers[i], w)
		tallies[i] = append(tallies[i], t)
		return err
	})
	if err != nil {
		return Hits{}, err
	}
	hits := Hits{Object: w.name}
	wall, cpu := make([][]float64, len(servers)), make([][]float64, len(servers))
	for i, s := range servers {
		rate := Rate{Server: s.name}
		var costs, clientCosts []float64
		for _, t := range tallies[i] {
			cost := t.cpu.Seconds() * 1e6 / float64(t.Requests+t.verified)
			costs, cpu[i] = append(costs, cost), append(cpu[i], 1/cost)
			clientCosts = append(clientCosts, t.clientCPU.Seconds()*1e6/float64(t.Requests))
			wall[i] = append(wall[i], float64(t.Requests)*1e6/float64(t.Microseconds))
			rate.Requests += t.Requests
			rate.Verified += t.verified
		}
		rate.PerSecond, rate.CPU, rate.ClientCPU = measure.SpreadOf(wall[i]), measure.SpreadOf(costs), measure.SpreadOf(clientCosts)
		hits.Servers = append(hits.Servers, rate)
	}
	hits.Wall, hits.CPU = lead(wall), lead(cpu)
	return hits, nil
}

// hitTurn fills the cache and runs wrk, while a client of its own checks replies.
func (r *rig) hitTurn(ctx context.Context, s *server, w workload) (t tally, err error) {
	checker, err := r.dial(ctx, s.Addr)
	if err != nil {
		return t, err
	}
	defer checker.Close()
	checker.rewritten = s.name == ours
	if err := checker.get(append([]string{playlistPath(hitChannel)}, w.paths...)...); err != nil {
		return t, err
	}
	misses := func() int64 { return r.origin.fetches() + int64(r.origin.channel.Reloads.Load()) }
	missesBefore, verified := misses(), 0
	before, err := measure.FamilyTime(s.PID)
	if err != nil {
		return t, err
	}
	err = pause.During(func() error { return r.wrk(ctx, s, w, &t) }, checkInterval, func() error {
		verified++
		return checker.get(w.paths[verified%len(w.paths)])
	})
	if err != nil {
		return t, err
	}
	after, err := measure.FamilyTime(s.PID)
	if err != nil {
		return t, err
	}
	t.cpu, t.verified, t.misses = after-before, int64(verified), misses()-missesBefore
	return t, t.audit(len(checker.expected(w.paths[0])))
}

func (r *rig) wrk(ctx context.Context, s *server, w workload, t *tally) error {
	script := filepath.Join(r.dir, "wrk.lua")
	if err := os.WriteFile(script, wrkScript, 0o600); err != nil {
		return err
	}
	command := onCore(r.clientCore, "wrk", "-t1", fmt.Sprintf("-c%d", r.Connections), fmt.Sprintf("-d%.0fs", r.Duration.Seconds()),
		"--timeout", "60s", "-s", script, "http://"+s.Addr, "--")
	output, usage, err := measure.Execute(ctx, r.dir, append(command, w.paths...))
	if err != nil {
		return err
	}
	t.clientCPU = usage.CPU
	if err := json.Unmarshal(output[max(0, bytes.LastIndexByte(output, '{')):], t); err != nil {
		return fmt.Errorf("read wrk's report: %w", err)
	}
	return nil
}
