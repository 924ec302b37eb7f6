package rtsplab

import (
	"bytes"
	"fmt"
	"time"

	"github.com/pion/rtp"

	"slwcache/internal/lab"
)

// shiftSlack is how much nearer to live than asked a viewer may start.
const shiftSlack = 3 * FrameTime

// tvCheck compares what one viewer receives with what the channel sent.
type tvCheck struct {
	channel  *TVChannel
	shift    time.Duration
	anyStart bool
	// sample is how many packets go by for each that is compared byte by byte.
	sample uint64

	counts      lab.Counts
	fault       error  // the first corrupt packet, or else the first missing one
	first, next uint64 // next follows the furthest packet so far
	started     bool
	resuming    bool
	last        rtp.Header
	lastNumber  uint64
	packet      rtp.Packet
	buf         []byte
}

func (k *tvCheck) blame(counter *uint64, count uint64, format string, args ...any) {
	*counter += count
	if k.fault == nil || counter == &k.counts.Corrupt && *counter == count {
		k.fault = fmt.Errorf("%s: "+format, append([]any{k.channel.Path}, args...)...)
	}
}

func (k *tvCheck) take(raw []byte) {
	p := &k.packet
	if p.Unmarshal(raw) != nil || len(p.Payload) != k.channel.size {
		k.blame(&k.counts.Corrupt, 1, "a packet of %d bytes is not the channel's", len(raw))
		return
	}
	n := numberOf(p.Payload)
	if n%k.sample == 0 {
		k.buf = k.channel.payload(k.buf, n)
		if !bytes.Equal(k.buf, p.Payload) {
			k.blame(&k.counts.Corrupt, 1, "packet %d has wrong bytes", n)
			return
		}
	}
	if !k.started {
		k.first, k.next = n, n
	}
	if n > k.next {
		k.blame(&k.counts.Missing, n-k.next, "packets %d to %d never came", k.next, n-1)
	}
	switch flaw := k.flaw(n, &p.Header); {
	case flaw != "":
		k.blame(&k.counts.Corrupt, 1, "packet %d %s", n, flaw)
	case n < k.next:
		k.counts.Duplicates++ // from the key frame before a pause
	default:
		k.counts.Received++
	}
	k.next, k.last, k.lastNumber = max(k.next, n+1), p.Header, n
	k.started, k.resuming = true, false
}

// flaw says why packet n may not come next, if it may not.
func (k *tvCheck) flaw(n uint64, h *rtp.Header) string {
	c := k.channel
	switch {
	case h.Marker != c.endsFrame(n) || h.PayloadType != c.payloadType():
		return "has a wrong marker or payload type"
	case (!k.started || k.resuming) && !k.anyStart && !c.opensGroup(n):
		return "came first, but does not begin a key frame"
	case !k.started && time.Since(c.Due(c.frame(n))) < k.shift-shiftSlack:
		return fmt.Sprintf("came first, but is not %v old", k.shift)
	case !k.started:
		return ""
	case h.SSRC != k.last.SSRC:
		return "has another SSRC"
	case h.SequenceNumber != k.last.SequenceNumber+1 && n <= k.next:
		return fmt.Sprintf("has sequence number %d after %d", h.SequenceNumber, k.last.SequenceNumber)
	case k.resuming && int32(h.Timestamp-k.last.Timestamp) <= 0:
		return "resumes with a timestamp that does not advance"
	case k.resuming:
		return ""
	case n <= k.lastNumber:
		return fmt.Sprintf("came after packet %d", k.lastNumber)
	case n == k.lastNumber+1 && h.Timestamp-k.last.Timestamp != c.timestamp(n)-c.timestamp(k.lastNumber):
		return fmt.Sprintf("has timestamp %d after %d", h.Timestamp, k.last.Timestamp)
	}
	return ""
}
