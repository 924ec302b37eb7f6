//go:build !linux

package capture

import (
	"errors"
	"io"
)

// Live is the traffic of a network interface, which only Linux gives.
type Live struct{}

// Listen fails on this system.
func Listen(string) (*Live, error) {
	return nil, errors.New("listening needs Linux: here, record with tcpdump or Wireshark and replay the file")
}

// Next returns io.EOF.
func (*Live) Next(*Record) error { return io.EOF }

// Stop does nothing.
func (*Live) Stop() {}

// Close does nothing.
func (*Live) Close() error { return nil }

// Err returns nil.
func (*Live) Err() error { return nil }

// Counts returns zeros.
func (*Live) Counts() LiveCounts { return LiveCounts{} }
