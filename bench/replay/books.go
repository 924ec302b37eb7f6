package replay

import (
	"net/netip"
	"slices"
	"sort"
	"time"

	"slwcache/capture"
	"slwcache/internal/ppspp"
	"slwcache/pieces"
	"slwcache/redirect"
	"slwcache/traces"
)

const (
	maxChannels    = 4096    // further ones share the name otherChannels
	maxViewers     = 1 << 17 // sockets, and also pairs of socket and channel
	maxChannelRuns = 1 << 14 // runs of delivered pieces in one channel
	maxRuns        = 1 << 19 // in all channels
	otherChannels  = "others"
)

// books counts what was delivered, for each channel.
type books struct {
	channels  []*channel
	byName    map[string]*channel
	viewers   []netip.AddrPort
	viewerIDs map[netip.AddrPort]uint32 // from 1
	members   map[[2]uint32]struct{}    // channel and viewer
	runs      int
	overflow  bool // a limit made some count inexact
	strays    strays

	trace    *traces.Writer // nil unless requests are written out
	traceErr error          // the writer keeps its first
	now      time.Duration
	request  [1]traces.Request // here, so that writing it allocates nothing

	bytes, unverified int64
	local, transit    int64 // pieces with both ends inside, and with neither
}

type channel struct {
	Channel
	number pieces.Channel
	seen   []ppspp.Range // in order
}

func newBooks() *books {
	return &books{byName: map[string]*channel{}, viewerIDs: map[netip.AddrPort]uint32{}, members: map[[2]uint32]struct{}{}}
}

// ChannelName returns a swarm's id in hexadecimal.
func (b *books) ChannelName(c pieces.Channel) string { return b.channels[c].Swarm }

// ViewerName returns a viewer's address and port.
func (b *books) ViewerName(id uint32) string { return b.viewers[id-1].String() }

func (b *books) open(c *cache, name string, swarm redirect.Swarm, viewer netip.AddrPort) *flowTally {
	if b.byName[name] == nil && len(b.channels) >= maxChannels {
		name, b.overflow = otherChannels, true
	}
	ch := b.byName[name]
	if ch == nil {
		ch = &channel{Channel: Channel{Swarm: name, Live: swarm.Live}, number: pieces.Channel(len(b.channels))}
		b.channels, b.byName[name] = append(b.channels, ch), ch
	}
	return &flowTally{books: b, cache: c, channel: ch, address: viewer, pieceSize: int64(swarm.PieceSize)}
}

// join counts a viewer of a channel, and returns its number, or 0 if there are too many.
func (b *books) join(ch *channel, viewer netip.AddrPort) uint32 {
	id := b.viewerIDs[viewer]
	if _, known := b.members[[2]uint32{uint32(ch.number), id}]; known {
		return id
	}
	if len(b.members) == maxViewers {
		b.overflow = true
		return id
	}
	if id == 0 {
		b.viewers = append(b.viewers, viewer)
		id = uint32(len(b.viewers))
		b.viewerIDs[viewer] = id
	}
	b.members[[2]uint32{uint32(ch.number), id}] = struct{}{}
	ch.Viewers++
	return id
}

// passBy counts a piece that does not cross the edge of the LAN.
func (b *books) passBy(p *capture.Packet, inside bool) {
	if _, found := lastPiece(p); found && inside {
		b.local++
	} else if found {
		b.transit++
	}
}

// isNew notes piece n, and reports whether it is the channel's first delivery of it.
func (b *books) isNew(ch *channel, n uint64) bool {
	runs := ch.seen
	i := sort.Search(len(runs), func(i int) bool { return runs[i].Last >= n })
	if i < len(runs) && runs[i].First <= n {
		return false
	}
	follows, precedes := i > 0 && runs[i-1].Last == n-1, i < len(runs) && runs[i].First == n+1
	switch {
	case follows && precedes:
		runs[i-1].Last = runs[i].Last
		ch.seen = slices.Delete(runs, i, i+1)
	case follows:
		runs[i-1].Last = n
	case precedes:
		runs[i].First = n
	default:
		ch.seen = slices.Insert(runs, i, ppspp.Range{First: n, Last: n})
		if len(runs) > 0 && (len(runs) >= maxChannelRuns || b.runs >= maxRuns) {
			// A live stream never returns to its oldest pieces.
			ch.seen, b.overflow = ch.seen[1:], b.overflow || !ch.Live || i == 0
		}
	}
	b.runs += len(ch.seen) - len(runs)
	return true
}

// flowTally enters one flow in the books.
type flowTally struct {
	books     *books
	cache     *cache
	channel   *channel
	address   netip.AddrPort
	pieceSize int64
	joined    bool // a host that only uploads is no viewer
	viewer    uint32
}

func (t *flowTally) join() {
	if !t.joined {
		t.joined, t.viewer = true, t.books.join(t.channel, t.address)
	}
}

func (t *flowTally) Requested(n uint64) {
	t.join()
	t.channel.Requests++
	if b := t.books; b.trace != nil {
		b.request[0] = traces.Request{Time: b.now, Piece: n, Size: t.pieceSize, Channel: t.channel.number, Viewer: t.viewer}
		b.traceErr = b.trace.Write(b.request[:])
	}
}

func (t *flowTally) Delivered(n uint64, size int, content []byte) {
	t.join()
	b := t.books
	t.channel.Delivered++
	b.bytes += int64(size)
	if content == nil {
		b.unverified++
	}
	if b.isNew(t.channel, n) {
		t.channel.Distinct++
		b.strays.followed(n, content)
	}
}

func (t *flowTally) Saved(size int) {
	t.channel.Hits++
	t.cache.Saved(size)
}
