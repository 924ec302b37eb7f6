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

// program is a command line, the way to read what it prints, and its turns so far.
type program struct {
	name    string
	command []string
	parse   func(output []byte) (reading, error)
	seen    reading
	seconds []float64
}

func (c Config) replay(file, policy string) []string {
	return []string{c.Program, "replay", "--policy", policy, "--memory", strconv.FormatInt(c.Memory, 10), "--json", "--", file}
}

// race times replay with each policy, and tshark, by turns.
func race(ctx context.Context, cfg Config, file string, r *Result) error {
	var ours []*program
	for _, policy := range config.Policies() {
		ours = append(ours, &program{name: policy, command: cfg.replay(file, policy), parse: parseReplay})
	}
	all := slices.Clone(ours)
	// -n keeps a user's preferences from adding name lookups.
	tshark := &program{name: "tshark", command: []string{cfg.Tshark, "-n", "-r", file, "-q", "-z", "io,phs"}, parse: parseTshark}
	if cfg.Tshark != "" {
		all = append(all, tshark)
	}
	if err := measure.ByTurns(cfg.Plan, "whole processes", all, func(p *program) error { return p.time(ctx, r.Packets) }); err != nil {
		return err
	}
	r.Bytes = ours[0].seen.bytes
	for _, p := range ours {
		c := p.contender(r)
		if cfg.Tshark != "" {
			c.Speedup = new(measure.RatioOf(tshark.seconds, p.seconds))
		}
		r.Policies = append(r.Policies, c)
	}
	if cfg.Tshark != "" {
		r.Tshark = new(tshark.contender(r))
	}
	return nil
}

func (p *program) time(ctx context.Context, packets int64) error {
	output, usage, err := measure.Execute(ctx, "", p.command)
	if err != nil {
		return err
	}
	if p.seen, err = p.parse(output); err != nil {
		return fmt.Errorf("read the output of %s: %w", p.command[0], err)
	}
	if p.seen.packets != packets {
		return fmt.Errorf("%s read %d packets of %d", p.command[0], p.seen.packets, packets)
	}
	p.seconds = append(p.seconds, usage.CPU.Seconds())
	return nil
}

func (p *program) perSecond(amount int64) measure.Spread {
	return measure.RatioOf(slices.Repeat([]float64{float64(amount)}, len(p.seconds)), p.seconds)
}

func (p *program) contender(r *Result) Contender {
	return Contender{
		Name:             p.name,
		PacketsPerSecond: p.perSecond(r.Packets),
		BytesPerSecond:   p.perSecond(r.Bytes),
		Saved:            p.seen.saved,
	}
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
