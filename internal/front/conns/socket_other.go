//go:build !linux

package conns

import (
	"syscall"
	"time"
)

func limitUnsent(syscall.RawConn)                {}
func limitLinger(syscall.RawConn, time.Duration) {}
func readQueue(syscall.RawConn) queue            { return queue{} }
