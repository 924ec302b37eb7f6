//go:build !linux

package intercept

import (
	"errors"

	"github.com/rs/zerolog"
)

// ListenPort always fails on this system.
func ListenPort(string, uint16, zerolog.Logger) (Listener, error) {
	return nil, errors.New("intercepting HTTP needs Linux")
}
