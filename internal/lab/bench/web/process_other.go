//go:build !linux

package web

import (
	"time"

	"slwcache/internal/lab/bench/measure"
)

func familyTime(int) (time.Duration, error) { return 0, measure.CheckSystem() }

type gauge struct{}

func newGauge(int) (*gauge, error) { return nil, measure.CheckSystem() }

func (*gauge) read() (total, files int64, err error) { return 0, 0, measure.CheckSystem() }

func allowsPrograms(string) bool { return false }
