package share

import (
	"io"
	"maps"
	"sync"

	"slwcache/internal/front"
	"slwcache/internal/repeats"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/origin"
)

const raiseMemory = "raise --memory"

// Totals are the counts since the start.
type Totals struct {
	front.Counts                   // of segments
	Small        front.Counts      // of manifests and init segments
	Passed       map[string]uint64 // requests, by reason
	Tokens       []Token           // costliest first
	Splits       []repeats.Finding // likewise, for all but query parameters
}

// Token is a query parameter that made us fetch the same bytes again.
type Token struct {
	Host, Name     string // text from the network
	Repeats, Bytes uint64
}

// Counters counts what the cache saves, and says why where it does not. It is safe for concurrent use.
type Counters struct {
	warn func(reason, message, setting string)

	mu     sync.Mutex
	totals Totals

	detecting sync.Mutex // apart, so that no hit waits for it
	detector  *repeats.Detector
}

// NewCounters returns counters at zero, which tell warn why video is not shared and what would help.
func NewCounters(warn func(reason, message, setting string)) *Counters {
	return &Counters{warn: warn, totals: Totals{Passed: map[string]uint64{}}, detector: repeats.New()}
}

// Count adds to the totals, and to the stream of a segment.
func (c *Counters) Count(q *Request, counts front.Counts) {
	q.Outcome.noteCounts(counts)
	c.mu.Lock()
	defer c.mu.Unlock()
	if q.Kind != catalog.Segment {
		c.totals.Small.Add(counts)
		return
	}
	c.totals.Add(counts)
	if q.Stream != nil {
		q.Stream.Count(counts)
	}
}

// fetching counts a body from the origin as it is read.
func (c *Counters) fetching(q *Request, body io.Reader) io.Reader { return c.counting(q, body, false) }

func (c *Counters) counting(q *Request, body io.Reader, fromPeer bool) io.Reader {
	return countedReader{body, c, q, fromPeer}
}

type countedReader struct {
	io.Reader
	counters *Counters
	q        *Request
	fromPeer bool
}

func (r countedReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if r.fromPeer {
		r.counters.Count(r.q, front.Counts{BytesFromNeighbours: uint64(n)})
	} else {
		r.counters.Count(r.q, front.Counts{BytesFetched: uint64(n)})
	}
	return n, err
}

func (c *Counters) passed(q *Request, reason Reason) {
	q.Outcome.Note(passed, reason)
	c.mu.Lock()
	c.totals.Passed[string(reason)]++
	c.mu.Unlock()
	c.warnOf(q, reason)
}

// warnOf says why a segment is not shared, where the admin might not expect that.
func (c *Counters) warnOf(q *Request, reason Reason) {
	if (q.Kind == catalog.Playlist || q.Kind == catalog.Init) && reason == tooLarge && len(q.Key) <= maxKeyBytes {
		c.warn("large_manifest", "a manifest or init segment from "+q.Site.Name+" is not shared: it is over 8 MiB or 1 MiB, or no memory is left to read it", raiseMemory)
	}
	if q.Kind != catalog.Segment || q.Control.OnlyIfCached {
		return
	}
	of := "video from " + q.Site.Name + " is not shared: "
	switch {
	case reason == tooLarge && len(q.Key) > maxKeyBytes:
		c.warn("long_url", of+"its URLs are over 2 KiB", "name their tokens in ignore_query")
	case reason == tooLarge:
		c.warn(string(reason), of+"a file is over half of the cache, or over 256 MiB", raiseMemory)
	case reason == noRoom:
		c.warn("no_room", of+"the memory is full of what is worth more", raiseMemory)
	case reason == credentials:
		c.warn(string(reason), of+"viewers send cookies or a login with it", "name cookies that do not change the video in ignore_cookies")
	case reason == notShareable && !q.Stream.Unlisted():
		c.warn(string(reason), of+"it is marked private or no-store, sets a cookie, or has no length", "")
	}
}

func (c *Counters) noteFetch(f repeats.Fetch) {
	c.detecting.Lock()
	defer c.detecting.Unlock()
	c.detector.Note(f)
}

func (c *Counters) noteTwins(before, again *origin.Request, bytes int64) {
	c.detecting.Lock()
	defer c.detecting.Unlock()
	c.detector.NoteTwins(fetchOf(before, bytes), fetchOf(again, bytes))
}

// Totals returns a snapshot.
func (c *Counters) Totals() Totals {
	c.detecting.Lock()
	findings := c.detector.Findings()
	c.detecting.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	t := c.totals
	t.Passed = maps.Clone(t.Passed)
	for _, f := range findings {
		if f.Setting == repeats.Query {
			t.Tokens = append(t.Tokens, Token{f.Host, f.Value, f.Repeats, f.Bytes})
		} else {
			t.Splits = append(t.Splits, f)
		}
	}
	return t
}
