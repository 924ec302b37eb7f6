package endless

import (
	"bytes"
	"context"
	"time"

	"slwcache/internal/media/mpegts"
	"slwcache/internal/tv/tape"
)

// verdict is how a second connection compares with a stream.
type verdict uint8

const (
	different     verdict = iota
	sameOpening           // as a file has
	sameBroadcast         // so the stream is live
)

const (
	// maxBehind is how long a stream has to catch up with a second connection.
	maxBehind   = 2 * time.Second
	sampleBytes = mpegts.PacketSize - 4
	nowhere     = -1
)

// judge compares how another connection begins. A file begins the same each time, while a broadcast begins with what the
// stream has just brought. What does neither may be a notice that the login is wrong. It also returns the source's offset, or nowhere.
func (s *stream) judge(ctx context.Context, src *source, login string) (result verdict, offset int64) {
	opening, from := src.opening(), int64(0)
	if offset = nowhere; opening == nil {
		return different, nowhere
	}
	sample, at := sampleOf(opening)
	h := s.hub
	s.await(ctx, maxBehind, func(state tape.State) bool {
		h.mu.Lock()
		first, live := s.opening, s.live()
		cutOff := s.orphaned && (live || s.paced) && s.accepts(login)
		h.mu.Unlock()
		same := bytes.Equal(first, opening)
		switch {
		case len(first) < openingBytes:
			return false
		case same && !live:
			result = sameOpening
			return true
		case !state.Format.Joinable():
			return state.Format == tape.Opaque
		}
		if found, ok := s.tape.Find(sample, from); ok && found >= at && (found != at || same) {
			offset = found - at
		}
		from = state.Bytes
		station := s.radio && isRadio(src.header) && src.header.Get("Icy-Name") == s.response.Header.Get("Icy-Name")
		// Some origins end a login's connection when it makes another.
		if offset != nowhere || station && from > 0 || cutOff && tape.Sniff(opening) == state.Format {
			result = sameBroadcast
		}
		return result == sameBroadcast
	})
	if result == sameBroadcast {
		h.mu.Lock()
		defer h.mu.Unlock()
		s.proven = true
	}
	return result, offset
}

// sampleOf picks the most varied bytes. In MPEG-TS they are a packet's less its header, which a server may write for each client.
func sampleOf(opening []byte) (sample []byte, offset int64) {
	start, best := mpegts.Sync(opening, 5), 0
	sample, offset = opening[len(opening)-sampleBytes:], int64(len(opening)-sampleBytes)
	if start < 0 {
		return sample, offset
	}
	for at, p := range mpegts.Packets(opening[start:]) {
		var seen [256]bool
		variety := 0
		for _, b := range p[4:] {
			if !seen[b] {
				seen[b], variety = true, variety+1
			}
		}
		if variety >= best && p.PID() >= mpegts.FirstStreamPID && !p.Null() {
			sample, offset, best = p[4:], int64(start+at+4), variety
		}
	}
	return sample, offset
}
