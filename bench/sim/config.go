// Package sim plays a trace through many caches at once and counts their hits.
package sim

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"slwcache/bench/baseline"
	"slwcache/internal/units"
	"slwcache/slw"
)

// maxCaches limits policies times sizes in one pass.
const maxCaches = 1024

// The policies that know the future.
const (
	opt    = "opt"    // Belady's rule, with the right to decline a piece
	belady = "belady" // the same, but it must admit every piece
)

// Policies lists the names that Run knows.
func Policies() []string {
	return slices.Concat(slw.Names(), baseline.Names(), []string{opt, belady})
}

// Size is a cache's capacity, in pieces or in bytes.
type Size struct {
	Amount int64
	Bytes  bool
}

// ParseSize reads a number of pieces or, if it has a unit, of bytes.
func ParseSize(text string) (Size, error) {
	text = strings.TrimSpace(text)
	if strings.Trim(text, "+-.0123456789") != "" {
		amount, err := units.ParseSize(text)
		return Size{Amount: amount, Bytes: true}, err
	}
	amount, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return Size{}, errors.New("not a size; write pieces like 2000, or bytes like 64MiB")
	}
	return Size{Amount: amount}, nil
}

func (s Size) String() string {
	if s.Bytes {
		return units.ExactSize(s.Amount)
	}
	return strconv.FormatInt(s.Amount, 10)
}

// Config says which caches to simulate: each policy at each size, up to 1024 in all.
type Config struct {
	Policies []string
	Sizes    []Size
	// Warmup is the time, from the first request, in which nothing is counted.
	Warmup time.Duration
	// Workers limits the cores in use. Zero means all.
	Workers int
	// MaxMemory limits what opt and belady take, in bytes. Zero means three
	// quarters of the memory that is available.
	MaxMemory int64
	// Progress, if set, is told the fraction done, negative if that is unknown.
	// It is called on the goroutine that called Run.
	Progress func(fraction float64)
}

// Validate starts each error with the name of the setting at fault.
func (c Config) Validate() error {
	known := Policies()
	for i, name := range c.Policies {
		if !slices.Contains(known, name) {
			return fmt.Errorf("policy: %q is unknown; choose from %s", name, strings.Join(known, ", "))
		}
		if slices.Contains(c.Policies[:i], name) {
			return fmt.Errorf("policy: %s is named twice", name)
		}
	}
	if n := len(c.Policies) * len(c.Sizes); n > maxCaches {
		return fmt.Errorf("size: policies times sizes make %d caches; one pass takes %d", n, maxCaches)
	}
	for i, size := range c.Sizes {
		if size.Amount < 1 {
			return fmt.Errorf("size: %s is too little; it must be 1 or more", size)
		}
		if slices.Contains(c.Sizes[:i], size) {
			return fmt.Errorf("size: %s is named twice", size)
		}
	}
	switch {
	case len(c.Policies) == 0:
		return fmt.Errorf("policy: name one or more of %s", strings.Join(known, ", "))
	case len(c.Sizes) == 0:
		return errors.New("size: give one or more, in pieces like 2000 or in bytes like 64MiB")
	case c.Warmup < 0:
		return fmt.Errorf("warmup: %s is negative", c.Warmup)
	case c.Workers < 0:
		return fmt.Errorf("workers: %d is negative", c.Workers)
	case c.MaxMemory < 0:
		return fmt.Errorf("max-memory: %d is negative", c.MaxMemory)
	}
	return nil
}
