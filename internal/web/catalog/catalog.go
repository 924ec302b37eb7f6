// Package catalog knows the streams that manifests have described: which URL is
// which segment of which rendition, and when a stream has restarted. It holds no video.
//
// A manifest is parsed with no lock that a request needs. Only its new lines are entered under one.
package catalog

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/policy/layers"
	"slwcache/internal/recent"
	"slwcache/internal/web/origin"
	"slwcache/pieces"
)

// MaxStreams is the most renditions known. The least used makes way.
const MaxStreams = 1024

const (
	// Likewise when the tables pass this part of the cache's limit.
	tableDivisor  = 4
	minTableBytes = 512 << 10
	streamCost    = 1024
	streamIdle    = 10 * time.Minute // after which a live stream is forgotten
	maxNameBytes  = 2048

	// A live segment is kept for its playlist's length, within these bounds.
	minLiveLife = 30 * time.Second
	maxLiveLife = 5 * time.Minute
)

// Config sets up a Catalog. Its functions must not call the catalogue.
type Config struct {
	Account *cache.Account
	Now     func() time.Time
	// Emptied is told when a stream's segments have become void.
	Emptied func(*Stream)
	// Forgotten is told when its past is of no more use either.
	Forgotten func(*Stream)
	// Crowded is told when a stream that is being watched has to make way. The limit is of memory, or else MaxStreams.
	Crowded func(memory bool)
	// Unread is told why a manifest, or a URL in it, is not understood.
	Unread func(q *origin.Request, why string)
	// Updated is told of each live playlist that anyone may see, with no lock held that a request needs.
	Updated func(*Update)
}

// Catalog is safe for concurrent use.
type Catalog struct {
	cfg      Config
	unlisted *Stream

	mu          sync.Mutex
	listings    listings
	imports     recent.Map[uint64, imports] // by the hash of a media playlist's key
	streams     map[pieces.Channel]*Stream
	lastChannel pieces.Channel
	lastSerial  uint64
	restarts    uint64
	purged      time.Time // when everything last was
	charged     int64
	othersCost  int64
	closed      bool // so it learns nothing more from the replies that are still ending
}

// New returns an empty catalogue.
func New(cfg Config) *Catalog {
	c := &Catalog{cfg: cfg, streams: map[pieces.Channel]*Stream{}, listings: listings{
		segments: map[uint64]listing{}, matchers: map[cache.Key][]matcher{},
		others: recent.New[uint64, listing](int(min(maxOthers, tableLimit(cfg.Account)/4/listingCost))),
	}}
	c.imports = recent.New[uint64, imports](int(min(maxImports, tableLimit(cfg.Account)/8/importCost)))
	c.unlisted = c.newStream(&Stream{Name: "(in no manifest)"})
	*c.unlisted.state = State{Live: true, Life: minLiveLife, Serial: c.nextSerial()}
	return c
}

func tableLimit(a *cache.Account) int64 { return max(a.Limit()/tableDivisor, minTableBytes) }

func (c *Catalog) nextSerial() uint64 {
	c.lastSerial++
	return c.lastSerial
}

func (c *Catalog) newStream(s *Stream) *Stream {
	if len(c.streams) >= MaxStreams {
		c.closeIdlest(false)
	}
	c.lastChannel++
	s.Channel, s.state, s.viewers, s.used = c.lastChannel, &State{floor: c.purged}, map[netip.Addr]time.Time{}, c.cfg.Now()
	s.Name = s.Name[:min(len(s.Name), maxNameBytes)]
	c.streams[s.Channel] = s
	return s
}

// closeIdlest takes a live stream that is being watched only if there is no other.
func (c *Catalog) closeIdlest(memory bool) {
	now := c.cfg.Now()
	var idlest *Stream
	var longest time.Duration
	for _, s := range c.streams {
		idle := s.idle(now)
		if s.state.Live && idle < viewerIdle {
			idle -= viewerIdle
		}
		if s != c.unlisted && (idlest == nil || idle > longest) {
			idlest, longest = s, idle
		}
	}
	if longest < 0 || longest < viewerIdle && memory {
		c.cfg.Crowded(memory)
	}
	c.close(idlest)
}

func (c *Catalog) close(s *Stream) {
	s.closed.Store(true)
	c.empty(s)
	c.cfg.Forgotten(s)
	c.listings.setTemplates(s, nil)
	c.settle(s)
	s.tail, s.editions = nil, nil
	s.state, s.listed = &State{Serial: s.state.Serial}, nil // listings may point to it for a while
	delete(c.streams, s.Channel)
}

// empty voids a stream's segments and init segments.
func (c *Catalog) empty(s *Stream) {
	state := s.edit()
	state.Serial, state.first, s.reader = c.nextSerial(), Snapshot{}, nil
	if state.last.Arrived.After(state.floor) {
		state.floor = state.last.Arrived
	}
	c.cfg.Emptied(s)
}

// settle trims a stream's listings, and charges what is left.
func (c *Catalog) settle(s *Stream) {
	c.listings.trim(s)
	var cost int64
	if !s.Closed() {
		cost = streamCost + int64(len(s.Name)+len(s.listed)*listingCost) + s.reader.cost() + s.tail.cost()*int64(1+len(s.editions)) + int64(len(s.editions))*editionCost
	}
	others := int64(c.listings.others.Len())*listingCost + int64(c.imports.Len())*importCost
	more := cost - s.cost + others - c.othersCost
	c.cfg.Account.Charge(cache.Tables, more)
	c.charged, s.cost, c.othersCost = c.charged+more, cost, others
}

// fit closes streams until the tables keep to their share.
func (c *Catalog) fit() {
	for c.charged > tableLimit(c.cfg.Account) && len(c.streams) > 1 {
		c.closeIdlest(true)
	}
}

// Sweep forgets what nobody asks for.
func (c *Catalog) Sweep(now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.streams {
		s.forgetViewers(now)
		s.forgetEditions(now)
		c.settle(s)
		if s.state.Live && s != c.unlisted && s.idle(now) > streamIdle {
			c.close(s)
		}
	}
	c.fit()
}

// Purge empties the streams with a name, or with "" all, and reports whether there
// are any. Video in no manifest goes too, since it may be any stream's.
func (c *Catalog) Purge(name string) (found bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.cfg.Now()
	purge := func(s *Stream) {
		c.empty(s)
		c.cfg.Forgotten(s)
		s.state.floor = now // so that no peer's older copy is taken
	}
	for _, s := range c.streams {
		if name == "" || s.Name == name {
			purge(s)
			found = true
		}
	}
	if name == "" {
		c.purged = now
	}
	if found {
		purge(c.unlisted)
	}
	return found
}

// Retain forgets the streams of the sites that are gone.
func (c *Catalog) Retain(has func(*origin.Site) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.streams {
		if s != c.unlisted && !has(s.site) {
			c.close(s)
		}
	}
}

// Close forgets everything, and gives its memory back.
func (c *Catalog) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.streams {
		c.close(s)
	}
	c.cfg.Account.Charge(cache.Tables, -c.charged)
	c.closed = true
}

// Streams returns each stream with its state, and how often a stream has been emptied since it may have begun again.
func (c *Catalog) Streams() (streams []Listing, restarts uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range slices.SortedFunc(maps.Values(c.streams), func(a, b *Stream) int { return cmp.Compare(a.Channel, b.Channel) }) {
		streams = append(streams, Listing{Stream: s, State: s.state})
	}
	return streams, c.restarts
}

// StreamOf returns the stream of a media playlist, or nil.
func (c *Catalog) StreamOf(playlist cache.Key) (*Stream, *State) {
	c.mu.Lock()
	defer c.mu.Unlock()
	known := c.listings.get(hashOf(playlist + trackMark))
	return known.stream, known.current().State
}

// Description is what a peer is told of a stream.
type Description struct {
	ID, Began  uint64
	Name       string
	Live, DASH bool
	Life       time.Duration
	Title      layers.Title
	Layer      uint8
}

// Describe describes a listing's stream.
func (l *Listing) Describe() Description {
	s, state := l.Stream, l.State
	return Description{s.ID, state.Began, s.Name, state.Live, s.DASH, state.Life, state.Title, uint8(state.Layer)}
}

func idHash(id uint64, live bool) uint64 {
	return hashOf(cache.Key("\x00stream " + strconv.FormatUint(id, 16) + strconv.FormatBool(live)))
}

func (c *Catalog) byID(id uint64, live bool) *Stream {
	if known := c.listings.get(idHash(id, live)); known.stream != nil && known.stream.state.Live == live {
		return known.stream
	}
	return nil
}

// ClassifyForPeer takes a peer's word that a request is for a segment of a version and a stream, unless we know better.
func (c *Catalog) ClassifyForPeer(q *origin.Request, v *Version, d *Description, ranged bool) (_ Listing, ok bool) {
	known := c.Classify(q)
	// A restart voids a listing too, but then the peer's manifest may be the later one.
	if slices.Contains([]Kind{Playlist, Init, Key}, known.Kind) || known.Voided && (known.Stream == nil || known.Serial != known.State.Serial) {
		return known, false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed || max(len(v.First.Segments), len(v.Last.Segments)) > maxAbridged {
		return known, false
	}
	s := c.unlisted
	if v.Listed {
		s = c.byID(d.ID, d.Live)
	}
	if s == nil { // we have seen no manifest of it
		s = c.newStream(&Stream{Name: d.Name, ID: d.ID, DASH: d.DASH, site: q.Site})
		s.state.Live, s.state.Began, s.state.Title, s.state.Layer = d.Live, d.Began, d.Title, min(int(d.Layer), layers.Layers-1)
		c.listings.put(idHash(d.ID, d.Live), listing{stream: s})
	}
	if s != c.unlisted && s.state.last.Arrived.IsZero() {
		s.edit().Life = min(max(d.Life, minLiveLife), maxLiveLife)
	}
	return Listing{Kind: Segment, Ranged: ranged, Stream: s, State: s.state, Sequence: v.Sequence, Serial: known.Serial}, true
}
