package intercept

import (
	"errors"
	"io"
	"sync"
	"time"
)

const (
	dialTimeout = 10 * time.Second
	// maxIdle ends a tunnel through which no byte has gone either way.
	maxIdle      = time.Hour
	tunnelBuffer = 16 << 10 // for each direction
)

// tunnel copies both ways until both have ended. A failure resets both sides.
func tunnel(a, b *conn, idle time.Duration) {
	abort := func() {
		a.abort()
		b.abort()
	}
	if a.broken || b.broken {
		abort()
		return
	}
	_, _ = a.SetReadDeadline(time.Time{}), b.SetReadDeadline(time.Time{})
	timer := time.AfterFunc(idle, abort)
	defer timer.Stop()
	var directions sync.WaitGroup
	for _, ends := range [][2]*conn{{a, b}, {b, a}} {
		directions.Go(func() {
			if pump(ends[0], ends[1], func() { timer.Reset(idle) }) != nil {
				abort()
			}
		})
	}
	directions.Wait()
	_, _ = a.Close(), b.Close()
}

func pump(from, to *conn, progress func()) error {
	buf := make([]byte, tunnelBuffer)
	for {
		n, err := from.Read(buf)
		if errors.Is(err, io.EOF) {
			return to.CloseWrite()
		}
		if err != nil {
			return err
		}
		if _, err := to.Write(buf[:n]); err != nil {
			return err
		}
		progress()
	}
}
