//go:build !linux

package conns

import (
	"syscall"
	"time"
)

func limitUnsent(syscall.RawConn)                {}
func limitLinger(syscall.RawConn, time.Duration) {}
func readQueue(syscall.RawConn) queue            { return queue{} }

// delivered leaves it to a write to find that the client has gone.
func delivered(syscall.RawConn) (bytes uint64, open bool) { return 0, true }
