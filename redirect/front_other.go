//go:build !linux

package redirect

import "errors"

// Attach needs Linux.
func Attach(_, _ string, _ Config) (*Front, error) {
	return nil, errors.New("caching on a LAN interface needs Linux: run it on the gateway")
}
