//go:build !linux

package intercept

import (
	"errors"

	"github.com/rs/zerolog"

	"slwcache/internal/front"
)

// ListenPort always fails on this system.
func ListenPort(string, uint16, zerolog.Logger, *front.Warnings, ...uint16) (Listener, error) {
	return nil, errors.New("intercepting HTTP needs Linux")
}
