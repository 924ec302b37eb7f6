package sim

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"slwcache/internal/units"
)

// A trace's length is forecast once this much of it has been read.
const (
	forecastRequests = 1 << 20
	forecastFraction = 0.01
)

// future is what opt and belady share: it links each request to the previous
// one for its piece, and keeps them within their memory.
type future struct {
	latest table      // the position of each piece's latest request
	trace  *recording // nil unless a size is in bytes
	sizes  []Size     // of the caches
	limit  int64
	need   int64
}

func (f *future) link(b *batch, fraction float64) error {
	b.previous = b.previous[:0]
	for i := range b.requests {
		r, at := &b.requests[i], b.first+uint64(i)
		s := f.latest.find(r.Channel, r.Piece)
		b.previous = append(b.previous, s.value)
		if s.value != 0 {
			s.value = at
			continue
		}
		if f.latest.full() {
			if err := f.afford(int64(at), int64(f.latest.count)+1, fraction); err != nil {
				return err
			}
		}
		f.latest.insert(slot{channel: r.Channel, number: r.Piece, value: at})
	}
	if f.trace != nil {
		if f.trace.length+uint64(len(b.requests)) > maxRecorded {
			return fmt.Errorf("with sizes in bytes, opt and belady take %s requests at most: give sizes in pieces",
				units.Count(uint64(maxRecorded)))
		}
		f.trace.append(b)
	}
	return f.afford(int64(b.first)+int64(len(b.requests))-1, int64(f.latest.count), fraction)
}

// afford refuses a trace that is too much already, or is sure to become so.
func (f *future) afford(requests, distinct int64, fraction float64) error {
	f.need = f.bytes(requests, distinct, 1)
	known := fraction >= 1 || (fraction >= forecastFraction && requests >= forecastRequests)
	need := f.need
	if known {
		need = f.bytes(requests, distinct, 1/min(fraction, 1))
	}
	// A forecast may be a little off, so a near miss gets its chance.
	if f.need <= f.limit && need-need/8 <= f.limit {
		return nil
	}
	extent := "the first " + units.Count(requests) + " requests alone"
	if known {
		extent = "a trace of about " + units.Count(int64(float64(requests)/min(fraction, 1))) + " requests"
	}
	advice := "use a shorter trace"
	if f.trace != nil {
		advice = "give sizes in pieces, for which the trace is not kept"
	}
	return fmt.Errorf("opt and belady need at least %s of memory for %s, and the limit is %s: raise --max-memory, leave them out, or %s",
		units.Bytes(need), extent, units.Bytes(f.limit), advice)
}

// bytes is the memory for a trace so many times as long, with no new pieces.
func (f *future) bytes(requests, distinct int64, times float64) int64 {
	total := tableBytes(distinct)
	if f.trace != nil {
		total += int64(float64(f.trace.bytes) * times)
	}
	for _, size := range f.sizes {
		total += positionsBytes(min(size.Amount, distinct), int64(float64(requests)*times))
	}
	return total
}

// assumedMemory is taken as available where the system does not say.
const assumedMemory = 4 * units.GiB

// defaultMaxMemory is three quarters of what the machine, or the container, has available.
func defaultMaxMemory() int64 {
	available := int64(assumedMemory)
	if kib, ok := numberAfter("/proc/meminfo", "MemAvailable:"); ok {
		available = kib * units.KiB
	}
	for _, path := range []string{"/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"} {
		if limit, ok := numberAfter(path, ""); ok {
			available = min(available, limit)
		}
	}
	return available / 4 * 3
}

// numberAfter reads the number that follows a label in a file.
func numberAfter(path, label string) (int64, bool) {
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, false
	}
	_, rest, _ := strings.Cut(string(text), label)
	words := strings.Fields(rest)
	if len(words) == 0 {
		return 0, false
	}
	n, err := strconv.ParseInt(words[0], 10, 64)
	return n, err == nil
}
