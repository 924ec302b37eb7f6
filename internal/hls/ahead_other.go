//go:build !linux

package hls

import "syscall"

func sendAhead(syscall.RawConn, []byte) int { return 0 }
