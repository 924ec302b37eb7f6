//go:build !linux

package load

import (
	"context"
	"errors"
)

var errNotLinux = errors.New("this benchmark runs the gateway, which needs Linux")

// Datapath fails on this system.
func Datapath(context.Context, DatapathConfig) (DatapathResult, error) {
	return DatapathResult{}, errNotLinux
}

// Memory fails on this system.
func Memory(context.Context, MemoryConfig) (MemoryResult, error) {
	return MemoryResult{}, errNotLinux
}

// Latency fails on this system.
func Latency(context.Context, LatencyConfig) (LatencyResult, error) {
	return LatencyResult{}, errNotLinux
}

// Transit fails on this system.
func Transit(context.Context, TransitConfig) (TransitResult, error) {
	return TransitResult{}, errNotLinux
}

// Campus fails on this system.
func Campus(context.Context, CampusConfig) (CampusResult, error) {
	return CampusResult{}, errNotLinux
}
