// Package share answers many requests with one fetch. Cache.Answer looks a request
// up, and replies from a held object or follows a fetch. What may not be shared goes to Cache.Pass.
package share

import (
	"context"
	"net/http"
	"sync"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/policy/layers"
	"slwcache/internal/timeline"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/endless"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/logins"
	"slwcache/internal/web/origin"
	"slwcache/pieces"
	"slwcache/slw"
)

const (
	maxKeyBytes = 2048
	maxAttempts = 3 // of one request to share a fetch
)

// Reason is why a request passes uncached.
type Reason string

// The reasons. Scripts rely on them.
const (
	notVideo     Reason = "not_video"
	otherMethod  Reason = "method"
	credentials  Reason = "credentials"
	newLogin     Reason = "login"
	isKey        Reason = "key"
	oddRange     Reason = "range"
	notShareable Reason = "not_shareable"
	errorStatus  Reason = "status"
	tooLarge     Reason = "too_large"
	noRoom       Reason = "table_full"
	PassThrough  Reason = "pass_through"
	LeftAlone    Reason = "left_alone"
)

// Request is a request, with what the cache has made of it. Whatever outlasts the reply must take a copy.
type Request struct {
	origin.Request
	catalog.Listing
	Bypass Reason       // why its viewer is not served from the cache, or ""
	Peer   *PeerRequest // if it is a peer's
	// ForRecording has even a hit offered to Config.Record, which its fetch may have yet to do.
	ForRecording bool
	Outcome      *Outcome // for the access log, or nil

	variant string // set once the object is known to vary
	counted bool   // by the policy
	failed  bool   // it has waited for one error already
	started *fetch // the last that was made for it
}

// Unshareable returns why neither the cache nor another's fetch may answer, or "".
func (q *Request) Unshareable() Reason {
	switch {
	case q.Bypass != "":
		return q.Bypass
	case !q.PlainGet():
		return otherMethod
	case q.Personal():
		return credentials
	case q.ForOrigin():
		return notShareable
	case len(q.Key) > maxKeyBytes, len(q.Login) > maxKeyBytes:
		return tooLarge
	}
	return ""
}

// Object is a response as viewers share it. Once shared it never changes, but for its body, which may still grow.
type Object struct {
	httpcache.Response
	Body  *cache.Body
	Peer  string       // that it came from, if any
	text  *text        // if it is a manifest, which viewers get in place of Body
	title layers.Title // if it is a manifest that offers a title's layers
	doubt uint64       // its listing's, when it was asked for
}

func (o *Object) release() {
	if o != nil {
		o.Body.Release()
	}
}

// Fetched is a whole segment or init segment.
type Fetched struct {
	*Object
	Stream *catalog.Stream
	// Serial is that of the listing that it answers, or 0 if no manifest of ours lists just this.
	Serial  uint64
	Version *catalog.Version // nil outside a cluster
	Live    bool
}

// Config sets up a Cache.
type Config struct {
	Account   *cache.Account
	Catalog   *catalog.Catalog
	Client    *origin.Client
	Policy    string
	Timelines *timeline.Pool // for endless streams
	Now       func() time.Time
	Counters  *Counters
	// Record is offered each whole segment and init segment, with no lock held.
	Record func(Fetched)
	Peers  Peers // nil outside a cluster
	// Replicas is the part of the memory that segments with another owner may keep when it is short.
	Replicas float64
}

// Cache is safe for concurrent use.
type Cache struct {
	cfg     Config
	index   *cache.Index[state]
	fetcher *fetcher

	lastManifest uint64 // guarded by the index's lock
}

// state is what the index keeps for us under a key.
type state struct {
	serial  uint64 // of the listing, or unclaimed
	object  *Object
	fetch   *fetch
	version *catalog.Version // nil if it is of no use to peers
	outage  *outage
}

type entry = cache.Entry[state]

// unclaimed is the serial of an entry that only peers have asked for.
const unclaimed = 0

// manifestChannel has the manifests, in an index that knows only channels.
const manifestChannel pieces.Channel = 0

// New returns an empty cache.
func New(cfg Config) (*Cache, error) {
	policies := cache.IndexConfig{Policy: cfg.Policy, MaxChannels: catalog.MaxStreams, Now: cfg.Now, Replicas: cfg.Replicas}
	if cfg.Peers != nil && cfg.Replicas < 1 {
		policies.Owns = func(number uint64) bool { return cfg.Peers.Owner(number) == "" }
	}
	index, err := cache.NewIndex[state](cfg.Account, policies)
	if err != nil {
		return nil, err
	}
	f := &fetcher{Config: cfg, index: index, hub: newHub(cfg)}
	f.ctx, f.cancel = context.WithCancel(context.Background())
	c := &Cache{cfg: cfg, index: index, fetcher: f}
	f.logins = logins.New(logins.Config{Account: cfg.Account, Now: cfg.Now, Mixed: c.unmix})
	return c, nil
}

// Answer answers q from the cache or a shared fetch, or returns why q must pass. Either way it classifies q.
func (c *Cache) Answer(w http.ResponseWriter, q *Request) Reason {
	if reason := q.Unshareable(); reason != "" {
		q.Listing = c.cfg.Catalog.Classify(&q.Request)
		return reason
	}
	for range maxAttempts {
		switch found := c.lookup(q); {
		case found.held != nil:
			defer found.held.release()
			q.Outcome.Note(hit, "") // before the reply, which may be cut
			c.cfg.Counters.Count(q, front.Counts{Hits: 1, BytesServed: c.reply(w, q, found.held, nil)})
			return ""
		case found.outage != nil:
			c.cfg.Counters.passed(q, errorStatus) // an error is no saving
			found.outage.answer(w, q)
			return ""
		case found.fetch == nil:
			return found.reason
		default:
			if reason, again := c.follow(w, q, found.fetch); !again {
				return reason
			}
		}
	}
	return notShareable
}

// Held returns the object under a key if that is held for a serial, or nil. The caller must release its body.
func (c *Cache) Held(key cache.Key, serial uint64) (*Object, *catalog.Version) {
	c.index.Lock()
	defer c.index.Unlock()
	if e := c.index.Get(key); e != nil && e.Value.serial == serial && e.Body() != nil {
		return e.Value.object, e.Value.version
	}
	return nil, nil
}

// Drop forgets a stream's segments, or with nil all manifests. Fetches under way go on for their viewers, and are not stored.
func (c *Cache) Drop(s *catalog.Stream) {
	c.index.Lock()
	defer c.index.Unlock()
	if s == nil {
		c.index.DropChannel(manifestChannel)
	} else {
		c.index.DropChannel(s.Channel)
	}
}

// Sweep drops what is past its time.
func (c *Cache) Sweep(now time.Time) {
	c.index.Lock()
	defer c.index.Unlock()
	c.index.Sweep(now)
}

// Holding is what the cache holds of a stream.
type Holding struct {
	Window slw.Window
	Class  string // on demand: A, B or C, or "" if nothing is held
}

// Holdings describes some streams.
func (c *Cache) Holdings(streams []catalog.Listing, now time.Time) []Holding {
	c.index.Lock()
	defer c.index.Unlock()
	windows, holdings := c.index.Windows(now), make([]Holding, len(streams))
	for i, s := range streams {
		holdings[i].Window = windows[s.Stream.Channel]
		if top, known := c.index.Class(s.State.Title); known && !s.State.Live {
			holdings[i].Class = "CBA"[top : top+1]
		}
	}
	return holdings
}

// Close drops every entry, ends every fetch, and waits for them.
func (c *Cache) Close() {
	c.fetcher.hub.Close()
	c.index.Lock()
	c.fetcher.cancel() // under the lock, so that no fetch starts after it
	c.index.DropAll()
	c.index.Unlock()
	c.fetcher.running.Wait()
	c.fetcher.logins.Close()
}

// fetcher runs the fetches.
type fetcher struct {
	Config
	index   *cache.Index[state]
	logins  *logins.Ledger
	hub     *endless.Hub
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
}
