package replayspeed

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"slwcache/capture"
	"slwcache/internal/config"
	"slwcache/internal/lab/bench/measure"
)

// tsharkTotal matches the lines at the top of tshark's hierarchy.
var tsharkTotal = regexp.MustCompile(`(?m)^\S+ +frames:(\d+) `)

// reading is what a program made of a capture.
type reading struct {
	packets, bytes int64
	saved          float64
}

func (c Config) replay(file, policy string) []string {
	return []string{c.Program, "replay", "--policy", policy, "--memory", strconv.FormatInt(c.Memory, 10), "--json", "--", file}
}

// race times replay with each policy, and tshark, by turns.
func race(ctx context.Context, cfg Config, file string, r *Result) error {
	var trials []*measure.Trial
	seen := map[string]reading{}
	enter := func(name string, command []string, parse func([]byte) (reading, error)) {
		trials = append(trials, &measure.Trial{Command: command, Check: func(output []byte) (err error) {
			seen[name], err = parse(output)
			if err == nil && seen[name].packets != r.Packets {
				err = fmt.Errorf("it read %d packets of %d", seen[name].packets, r.Packets)
			}
			return err
		}})
	}
	policies := config.Policies()
	for _, policy := range policies {
		enter(policy, cfg.replay(file, policy), parseReplay)
	}
	if cfg.Tshark != "" {
		// -n keeps a user's preferences from adding name lookups.
		enter("tshark", []string{cfg.Tshark, "-n", "-r", file, "-q", "-z", "io,phs"}, parseTshark)
	}
	if err := measure.Race(ctx, cfg.Plan, "whole processes", trials...); err != nil {
		return err
	}
	r.Bytes = seen[policies[0]].bytes
	for i, name := range slices.Concat(policies, []string{"tshark"})[:len(trials)] {
		perSecond := func(amount int64) measure.Spread {
			return measure.RatioOf(slices.Repeat([]float64{float64(amount)}, cfg.Turns), trials[i].Seconds)
		}
		c := Contender{Name: name, PacketsPerSecond: perSecond(r.Packets), BytesPerSecond: perSecond(r.Bytes), Saved: seen[name].saved}
		if i == len(policies) {
			r.Tshark = &c
			break
		}
		if cfg.Tshark != "" {
			c.Speedup = new(measure.RatioOf(trials[len(policies)].Seconds, trials[i].Seconds))
		}
		r.Policies = append(r.Policies, c)
	}
	return nil
}

func parseReplay(output []byte) (reading, error) {
	var report struct {
		Packets   int64                      `json:"packets"`
		Saved     float64                    `json:"saved"`
		Protocols map[string]capture.Traffic `json:"protocols"`
	}
	err := json.Unmarshal(output, &report)
	seen := reading{packets: report.Packets, saved: report.Saved}
	for _, t := range report.Protocols {
		seen.bytes += t.Bytes
	}
	return seen, err
}

func parseTshark(output []byte) (seen reading, err error) {
	lines := tsharkTotal.FindAllSubmatch(output, -1)
	if lines == nil {
		return seen, errors.New("it has no count of frames")
	}
	for _, line := range lines {
		frames, err := strconv.ParseInt(string(line[1]), 10, 64)
		if err != nil {
			return seen, err
		}
		seen.packets += frames
	}
	return seen, nil
}
