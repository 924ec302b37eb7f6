package rtsp

import (
	"slices"
	"time"

	"slwcache/internal/policy/timeshift"
)

// window is the chunks of one feed and programme that the policy holds, oldest first.
type window struct {
	*timeshift.Window
	programme timeshift.Programme
	from      time.Duration
	left      bool // its feed goes on in another
	chunks    []*chunk
}

func (f *feed) window() *window { return f.windows[len(f.windows)-1] }

// turn closes the open chunk, if any, and opens the next, if any.
func (f *feed) turn(open, next *chunk) {
	p := f.p
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.now()
	if open != nil {
		f.mu.Lock()
		if open.packets, open.closed = slices.Clone(open.packets), true; next != nil {
			open.end = next.at
		}
		f.mu.Unlock()
		count := &f.ch.counts.BytesFetched
		if open.relayed {
			count = &f.ch.counts.BytesFromNeighbours
		}
		*count += uint64(open.size - int64(len(open.packets))*packetCost)
		open.window.chunks = append(open.window.chunks, open)
		open.window.Append(now, open.at, open.end, open.size)
		if f.purged {
			open.window.Forget(open.end)
		}
	}
	if next == nil {
		return
	}
	if programme := p.programme(f.ch, next.at); len(f.windows) == 0 || f.window().programme.Start != programme.Start || f.window().left {
		f.openWindow(now, next.at, programme)
	}
	next.window = f.window()
	f.chunks, f.latest = append(f.chunks, next), next.serial
	f.signal.Do(func() { close(f.ready) })
}

func (f *feed) openWindow(now, from time.Duration, programme timeshift.Programme) {
	if len(f.windows) > 0 {
		f.window().Finish()
	}
	f.windows = slices.DeleteFunc(f.windows, func(w *window) bool { return len(w.chunks) == 0 })
	w := &window{programme: programme, from: from}
	w.Window = f.policy.Open(now, programme, func() {
		if i, found := slices.BinarySearchFunc(f.chunks, w.chunks[0].serial, bySerial); found {
			f.chunks = slices.Delete(f.chunks, i, i+1)
		}
		w.chunks[0] = nil
		w.chunks = w.chunks[1:]
	})
	f.windows = append(f.windows, w)
	f.declare(w)
}

// declare tells the policy what fills a window. It needs the proxy's lock.
func (f *feed) declare(w *window) {
	w.SetSource(timeshift.Source{From: w.from, Live: f.from == 0, Relayed: f.source != ""})
}

// leaveWindow makes the next chunk open another.
func (f *feed) leaveWindow() {
	f.p.mu.Lock()
	defer f.p.mu.Unlock()
	f.window().Finish()
	f.window().left = true
}
