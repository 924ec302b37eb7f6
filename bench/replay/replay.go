// Package replay runs a capture through the gateway's engine, on the capture's
// clock, and reports what a cache would have saved.
package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/netip"
	"slices"
	"time"

	"slwcache/capture"
	"slwcache/internal/config"
	"slwcache/internal/recent"
	"slwcache/traces"
)

const (
	// MaxSizes is the most memory sizes of one run.
	MaxSizes = 10
	// checkEvery is the number of records between looks at the context.
	checkEvery = 1024
)

// Config sets up a run. The zero value infers the LAN and takes the gateway's defaults.
type Config struct {
	Inside []netip.Prefix // the LAN
	Policy string         // "slw", "slw-fit" or "lru"
	Memory []int64        // in bytes: an engine for each, of which the largest gives the headline
	// Trace, if set, is called once before any packet is read, for a writer that
	// gets the requests which left the LAN. The caller closes it.
	Trace func(traces.Names) (*traces.Writer, error)
	// Progress, if set, is called now and then with the number of records read.
	Progress func(packets int64)
}

// Run reads src to its end. If ctx ends first, it returns the result so far,
// marked as interrupted. If src has a method Warnings() []string, those join the report's.
func Run(ctx context.Context, src capture.Source, cfg Config) (Report, error) {
	r, err := newRun(cfg)
	if err != nil {
		return Report{}, err
	}
	interrupted, err := r.read(ctx, src)
	if err == nil {
		r.finish()
		err = r.books.traceErr
	}
	if err != nil {
		return Report{}, err
	}
	report := r.report()
	report.Interrupted = interrupted
	if s, ok := src.(interface{ Warnings() []string }); ok {
		report.Warnings = slices.Insert(report.Warnings, 0, s.Warnings()...)
	}
	return report, nil
}

// run is the state of one pass over a capture.
type run struct {
	cfg       Config
	dissector capture.Dissector
	survey    *capture.Survey
	clock     clock
	nat       natFinder
	lan       *lan
	talks     recent.Map[pairKey, *talk]
	ahead     lookAhead
	books     *books
	caches    []*cache // largest first
	standIns  standIns

	packets, duplicates, duplicateBytes int64
	shortestCut                         int // the least that was captured of a packet cut short
	insideSeen                          bool
	fragmented, cutDatagrams            int64 // of PPSPP across the LAN's edge
}

func newRun(cfg Config) (*run, error) {
	cfg.Policy = cmp.Or(cfg.Policy, config.DefaultPolicy)
	if len(cfg.Memory) == 0 {
		cfg.Memory = []int64{config.DefaultMemory}
	}
	cfg.Memory = slices.Compact(slices.Sorted(slices.Values(cfg.Memory)))
	if len(cfg.Memory) > MaxSizes {
		return nil, fmt.Errorf("%d memory sizes, but one run takes at most %d", len(cfg.Memory), MaxSizes)
	}
	r := &run{cfg: cfg, survey: capture.NewSurvey(), lan: newLAN(cfg.Inside), books: newBooks()}
	r.talks, r.nat.outer = recent.New[pairKey, *talk](maxTalks), recent.New[pairKey, struct{}](maxTalks)
	r.shortestCut = math.MaxInt
	r.survey.CountOnly(r.crosses)
	r.ahead.over = len(cfg.Inside) > 0
	for _, memory := range slices.Backward(cfg.Memory) {
		c, err := r.newCache(memory)
		if err != nil {
			return nil, err
		}
		r.caches = append(r.caches, c)
	}
	var err error
	if cfg.Trace != nil {
		r.books.trace, err = cfg.Trace(r.books)
	}
	return r, err
}

// crosses reports whether an HTTP download comes in over the uplink.
func (r *run) crosses(client, server netip.Addr) bool {
	if len(r.cfg.Inside) > 0 {
		return r.lan.named(client) && !r.lan.named(server)
	}
	return client.IsPrivate() || !server.IsPrivate()
}

func (r *run) read(ctx context.Context, src capture.Source) (interrupted bool, err error) {
	var record capture.Record
	var p capture.Packet
	for {
		if r.packets%checkEvery == 0 {
			if r.cfg.Progress != nil {
				r.cfg.Progress(r.packets)
			}
			if ctx.Err() != nil || r.books.traceErr != nil {
				return true, r.books.traceErr
			}
		}
		if err := src.Next(&record); err != nil {
			if errors.Is(err, io.EOF) || ctx.Err() != nil {
				return ctx.Err() != nil, nil
			}
			return false, err
		}
		r.packets++
		if len(record.Data) < record.Length {
			r.shortestCut = min(r.shortestCut, len(record.Data))
		}
		r.dissector.Dissect(&record, &p)
		r.add(&p)
	}
}

func (r *run) add(p *capture.Packet) {
	p.Time = r.clock.read(p.Time)
	if !p.Duplicate && !p.Fragment && p.Transport >= capture.UDP && r.nat.isOuter(p) {
		p.Duplicate = true
	}
	r.survey.Add(p)
	if p.Duplicate {
		r.duplicates++
		r.duplicateBytes += int64(p.Length)
		return
	}
	if !r.insideSeen && len(r.cfg.Inside) > 0 && p.Transport != capture.NotIP {
		r.insideSeen = r.lan.named(p.Src.Addr()) || r.lan.named(p.Dst.Addr())
	}
	if p.Transport != capture.UDP || p.Fragment {
		return
	}
	t, from := r.talkOf(p)
	if t == nil {
		return
	}
	if !r.ahead.over {
		if r.lookAt(t, from, p) {
			return
		}
		r.catchUp()
	}
	r.play(t, from, p)
}

// finish plays what was read ahead, and lets the requests that are held run out.
func (r *run) finish() {
	r.catchUp()
	for _, c := range r.caches {
		c.Advance(r.clock.now + 2*time.Second)
	}
}
