//go:build unix

package conns

import (
	"math"

	"golang.org/x/sys/unix"
)

// readDescriptors reads the limit each time, so that prlimit can raise it without a restart.
func readDescriptors() descriptors {
	files := unix.Rlimit{Cur: math.MaxInt32}
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &files) // without it, no limit is known
	limit := int(min(files.Cur, math.MaxInt32))
	next, release := takeDescriptor()
	if release == nil {
		return descriptors{limit: limit, next: limit}
	}
	release()
	return descriptors{limit: limit, next: next}
}

// takeDescriptor holds the lowest that is free. If none is, release is nil.
func takeDescriptor() (fd int, release func()) {
	fd, err := unix.FcntlInt(uintptr(unix.Stderr), unix.F_DUPFD_CLOEXEC, 0) // the runtime sees to it that this is open
	if err != nil {
		return 0, nil
	}
	return fd, func() { _ = unix.Close(fd) }
}
