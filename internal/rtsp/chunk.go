package rtsp

import (
	"cmp"
	"slices"
	"time"
)

// chunk is a piece of a channel: all tracks from one key frame to the next.
type chunk struct {
	feed     *feed
	window   *window
	serial   int
	at       time.Duration
	stamp    time.Duration   // its first timestamp, as a time since 1970
	skews    []time.Duration // what each track's timestamps need added to be in step
	key, gap bool            // gap: the origin was away before it
	relayed  bool            // it came from a neighbour

	// Written under the feed's lock and, when it closes, the proxy's too.
	packets []packet
	marks   []mark
	size    int64
	end     time.Duration
	closed  bool
}

// view returns the packets so far, and whether that is all of them.
func (c *chunk) view() ([]packet, bool) {
	c.feed.mu.RLock()
	defer c.feed.mu.RUnlock()
	return c.packets, c.closed
}

// until returns the last position that c stands for.
func (c *chunk) until() time.Duration {
	c.feed.mu.RLock()
	defer c.feed.mu.RUnlock()
	if c.closed {
		return c.end
	}
	return c.end + nearby
}

func bySerial(c *chunk, serial int) int { return cmp.Compare(c.serial, serial) }

func byPosition(c *chunk, at time.Duration) int { return cmp.Compare(c.at, at) }

// after returns the chunk that follows c, or nil if it has gone or not yet come.
func (f *feed) after(c *chunk) *chunk {
	i, found := slices.BinarySearchFunc(f.chunks, c.serial+1, bySerial)
	if !found {
		return nil
	}
	return f.chunks[i]
}

// find returns the key frame from which to play a position, or nil.
func (f *feed) find(position time.Duration) *chunk {
	i, exact := slices.BinarySearchFunc(f.chunks, position, byPosition)
	if !exact {
		i--
	}
	outage := false
	if i >= 0 && position <= f.chunks[i].until() {
		for j := i; j >= 0 && f.chunks[i].serial-f.chunks[j].serial == i-j; j-- {
			if f.chunks[j].key {
				return f.chunks[j]
			}
		}
	} else if i >= 0 {
		outage = f.after(f.chunks[i]) != nil
	}
	if c := f.keyFrom(i + 1); c != nil && (outage || c.at-position <= nearby) {
		return c
	}
	return nil
}

// keyFrom returns the first key frame from f.chunks[i] on, or nil.
func (f *feed) keyFrom(i int) *chunk {
	for _, c := range f.chunks[i:] {
		if c.key {
			return c
		}
	}
	return nil
}

// keyBefore returns the last key frame at or before a position, however far back, or nil.
func (f *feed) keyBefore(position time.Duration) *chunk {
	i, _ := slices.BinarySearchFunc(f.chunks, position+1, byPosition)
	for _, c := range slices.Backward(f.chunks[:i]) {
		if c.key {
			return c
		}
	}
	return nil
}

// newest returns the latest key frame, or nil.
func (f *feed) newest() *chunk {
	for _, c := range slices.Backward(f.chunks) {
		if c.key {
			return c
		}
		if c.serial != f.chunks[len(f.chunks)-1].serial && f.after(c) == nil {
			break
		}
	}
	return nil
}
