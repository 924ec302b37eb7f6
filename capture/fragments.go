package capture

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"
)

const (
	// fragmentTimeout is how long a packet's first fragment waits for the rest.
	fragmentTimeout = 30 * time.Second
	// maxAssemblies is how many later packets may begin before one is given up.
	maxAssemblies = 512
	// maxFragments bounds a packet's parts: the largest has 119 at an MTU of 576.
	maxFragments = 128
	maxAssembled = 65535
)

// reassembler puts IP fragments together, in a ring of reused buffers.
type reassembler struct {
	ring    []assembly
	next    int
	pending map[fragmentKey]*assembly
}

type fragmentKey struct {
	src, dst netip.Addr
	id       uint32
	protocol layers.IPProtocol // IPv4 only
}

type assembly struct {
	key             fragmentKey
	began           time.Duration
	data            []byte
	spans           []fragmentSpan
	have            int // bytes that the spans cover
	length          int // 0 until the last fragment is seen
	records, onWire int
	protocol        layers.IPProtocol
	spoiled         bool
}

// fragmentSpan is a fragment's place. Its bytes were captured up to captured.
type fragmentSpan struct{ from, captured, to int }

// add takes a fragment from a record of onWire bytes. If that completes a
// packet, b becomes the packet, and add returns the earlier records' count and
// length.
func (r *reassembler) add(b *ipBody, now time.Duration, onWire int) (records, recordBytes int, done bool) {
	a := r.find(b, now)
	a.spoiled = a.spoiled || !a.insert(b)
	if a.spoiled {
		return 0, 0, false
	}
	if a.length == 0 || a.have < a.length {
		a.records++
		a.onWire += onWire
		return 0, 0, false
	}
	delete(r.pending, a.key)
	captured := a.length
	for _, s := range a.spans {
		if s.captured < s.to {
			captured = min(captured, s.captured)
		}
	}
	b.data, b.length, b.protocol, b.offset, b.more = a.data[:captured], a.length, a.protocol, 0, false
	return a.records, a.onWire, true
}

func (r *reassembler) find(b *ipBody, now time.Duration) *assembly {
	if r.ring == nil {
		r.ring, r.pending = make([]assembly, maxAssemblies), make(map[fragmentKey]*assembly, maxAssemblies)
	}
	key := fragmentKey{src: b.src, dst: b.dst, id: b.id}
	if b.src.Is4() {
		key.protocol = b.protocol
	}
	if a := r.pending[key]; a != nil && (now-a.began).Abs() <= fragmentTimeout {
		return a
	}
	a := &r.ring[r.next]
	r.next = (r.next + 1) % maxAssemblies
	if r.pending[a.key] == a {
		delete(r.pending, a.key)
	}
	*a = assembly{key: key, began: now, data: a.data[:0], spans: a.spans[:0]}
	r.pending[key] = a
	return a
}

// insert reports false for a fragment that does not fit. Any overlap but an
// exact copy spoils the packet, since hosts differ on which bytes win (RFC 5722).
func (a *assembly) insert(b *ipBody) bool {
	s := fragmentSpan{from: b.offset, captured: b.offset + len(b.data), to: b.offset + b.length}
	if b.length == 0 || s.to > maxAssembled || b.more && b.length%8 != 0 {
		return false
	}
	if !b.more {
		if a.length != 0 && a.length != s.to || len(a.data) > s.to {
			return false
		}
		a.length = s.to
	}
	for _, old := range a.spans {
		if s.from < old.to && old.from < s.to {
			return s == old && bytes.Equal(a.data[s.from:s.captured], b.data)
		}
	}
	if len(a.spans) == maxFragments || a.length != 0 && s.to > a.length {
		return false
	}
	if s.to > len(a.data) {
		a.data = slices.Grow(a.data, s.to-len(a.data))[:s.to]
	}
	if s.from == 0 {
		a.protocol = b.protocol
	}
	copy(a.data[s.from:], b.data)
	a.spans, a.have = append(a.spans, s), a.have+b.length
	return true
}
