package certs

import (
	"context"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/pause"
)

const (
	watchInterval  = time.Minute
	remindInterval = 24 * time.Hour
)

// Warn logs a problem.
func (p Problem) Warn(log zerolog.Logger) {
	log.Warn().Str("check", "certificate").Str("file", p.File).Msg(p.Text)
}

// Watch logs each problem that time brings to the set in force, and again every
// day, until ctx ends. Those of a new set are for whoever read it to log.
func Watch(ctx context.Context, inForce func() Set, log zerolog.Logger) {
	looked := time.Now()
	reminded := looked
	for pause.For(ctx, watchInterval) {
		now, set := time.Now(), inForce()
		known := map[Problem]bool{}
		if now.Sub(reminded) < remindInterval {
			for _, p := range set.Problems(looked) {
				known[p] = true
			}
		} else {
			reminded = now
		}
		for _, p := range set.Problems(now) {
			if !known[p] {
				p.Warn(log)
			}
		}
		looked = now
	}
}
