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
