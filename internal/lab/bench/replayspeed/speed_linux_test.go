package replayspeed

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"slwcache/internal/config"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/testenv"
)

func TestBenchmark(t *testing.T) {
	dir := t.TempDir()
	cfg := Config{Program: testenv.Binary(t), Plan: measure.Plan{Turns: 1}, Packets: 20_001, Longer: 2, Memory: 4 << 20}
	t.Run("alone", func(t *testing.T) {
		r, err := Run(t.Context(), cfg)
		if err != nil || len(r.Policies) != len(config.Policies()) || len(r.Peaks) != 2 || r.Tshark != nil {
			t.Fatalf("got %+v, %v", r, err)
		}
		if r.Packets != cfg.Packets || r.Peaks[1].Packets != 2*cfg.Packets || r.Peaks[1].Peak < 1<<20 || r.Bytes < 500*r.Packets {
			t.Errorf("got %+v", r)
		}
		for _, p := range r.Policies {
			if p.Saved < 0.5 || p.PacketsPerSecond.Median <= 0 {
				t.Errorf("the engine was not at work: %+v", p)
			}
		}
	})
	cfg.Packets, cfg.Longer = minPackets, 1
	t.Run("tshark reads the capture", func(t *testing.T) {
		cfg.Tshark = testenv.Program(t, "tshark")
		if r, err := Run(t.Context(), cfg); err != nil || r.Tshark == nil || r.Policies[0].Speedup == nil {
			t.Errorf("got %+v, %v", r, err)
		}
	})
	t.Run("counts must agree", func(t *testing.T) {
		cfg.Tshark = filepath.Join(dir, "tshark")
		if err := os.WriteFile(cfg.Tshark, []byte("#!/bin/sh\necho 'eth  frames:9999 bytes:1'\n"), 0o700); err != nil {
			t.Fatal(err)
		}
		if _, err := Run(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), "9999 packets of 10000") {
			t.Errorf("got %v", err)
		}
	})
	t.Run("a bad file is named", func(t *testing.T) {
		cfg.File = cfg.Program
		if _, err := Run(t.Context(), cfg); err == nil || strings.Count(err.Error(), cfg.File) < 2 {
			t.Errorf("got %v", err)
		}
	})
}

func FuzzParseTshark(f *testing.F) {
	f.Add([]byte("eth      frames:3 bytes:180\n  ip     frames:3 bytes:180\n"))
	f.Fuzz(func(t *testing.T, output []byte) {
		if _, err := parseTshark(output); err == nil && !strings.Contains(string(output), "frames:") {
			t.Error("read a count where there is none")
		}
	})
}
