//go:build !linux

package tv

import (
	"time"

	"slwcache/internal/bench/measure"
)

func (*relay) cpu() (time.Duration, error) { return 0, measure.CheckSystem() }
