package web

import (
	"container/list"
	"context"
	"encoding/hex"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"slwcache/internal/policy/timeshift"
	"slwcache/internal/web/server"
	"slwcache/pieces"
	"slwcache/slw"
)

// Neighbours is the proxy's view of a cluster. Its listener yields the connections that other nodes dial.
type Neighbours interface {
	net.Listener
	// Keeper returns the node that keeps a number, or "" if this one should.
	Keeper(number uint64) (node string)
	Dial(ctx context.Context, node string) (net.Conn, error)
	// Failed leaves a node out for a while.
	Failed(node string)
	// Disowned says that a node does not keep a number after all.
	Disowned(node string, number uint64)
	Announce(state []byte)
	// Neighbours yields the usable nodes, nearest first, with what they last announced.
	Neighbours(yield func(node string, distance time.Duration, state []byte) bool)
}

// cooperation is what a proxy knows as a node of a cluster. The proxy's lock guards it.
type cooperation struct {
	numbers map[pieces.ID]uint64 // that pick the entries' keepers
	copies  list.List            // of entries on demand that others keep, least recently used first
	copied  int64                // their cost
	shelf   map[shelfTag]*piece
	heard   map[string]announcement // by node
}

// join begins to serve the neighbours, and to hear from them.
func (p *Proxy) join() {
	p.numbers, p.shelf, p.heard = map[pieces.ID]uint64{}, map[shelfTag]*piece{}, map[string]announcement{}
	p.link = p.newTransport(nil)
	p.link.DialContext = func(ctx context.Context, _, address string) (net.Conn, error) {
		node, err := hex.DecodeString(hostname(address))
		if err != nil {
			return nil, err
		}
		ctx, cancel := context.WithTimeout(ctx, originTimeout)
		defer cancel()
		return p.cfg.Neighbours.Dial(ctx, string(node))
	}
	p.working.Go(func() { _ = p.peerServer.Serve(p.cfg.Neighbours, nil) }) // it ends with the proxy or the cluster
	p.working.Go(p.exchangeWindows)
}

func (p *Proxy) handlePeer(w http.ResponseWriter, r *http.Request, c *server.Conn) bool {
	if c.Direct() {
		return false
	}
	p.serveNeighbour(w, r)
	return true
}

// copyShare is the part of the memory that others' segments may keep when it is short.
func (p *Proxy) copyShare() float64 {
	if p.cfg.Mode == timeshift.CfS {
		return 0
	}
	return slw.DefaultCopies
}

func (p *Proxy) withOwnership(cfg slw.Config) slw.Config {
	if p.cfg.Neighbours != nil && p.cfg.Mode != timeshift.CfA {
		cfg.Own, cfg.Copies = p.owns, p.copyShare()
	}
	return cfg
}

// owns reports whether no other node is there to keep a segment.
func (p *Proxy) owns(id pieces.ID) bool {
	number, shared := p.numbers[id]
	return !shared || p.cfg.Neighbours.Keeper(number) == ""
}

// admitOnDemand offers a segment to its title's layers. Those that others keep get only their share.
func (p *Proxy) admitOnDemand(e *entry, cost int64) bool {
	s := e.stream
	if p.cfg.Mode == timeshift.CfA || p.owns(e.id) {
		return p.onDemand.Admit(s.title.id, s.layer, cost)
	}
	share := int64(p.copyShare() * float64(p.capacity))
	if cost > share {
		return false
	}
	for p.copied+cost > share {
		oldest, _ := p.copies.Front().Value.(*entry)
		p.unhold(oldest)
	}
	if !p.onDemand.Admit(s.title.id, s.layer, cost) {
		return false
	}
	e.copied, p.copied = p.copies.PushBack(e), p.copied+cost
	return true
}

// sharedName makes of one of the site's keys a name that is the same on every node with this origin.
func (s *site) sharedName(key string) uint64 {
	if s.dialled.IsValid() {
		return stableHash([]byte(key))
	}
	return stableHash([]byte(s.URL.Scheme + "://" + s.URL.Host + strings.TrimSuffix(s.URL.EscapedPath(), "/") + " " + s.Prefix + key[len(s.id):]))
}

func (p *Proxy) streamHash(id uint64, live bool) uint64 {
	return p.hash("\x00stream " + strconv.FormatUint(id, 16) + strconv.FormatBool(live))
}

// register lets neighbours' requests find a stream.
func (p *Proxy) register(s *stream) {
	if p.link != nil {
		p.catalog.put(p.streamHash(s.id, s.live), listing{stream: s})
	}
}

func (p *Proxy) registered(id uint64, live bool) *stream {
	if known, ok := p.catalog.get(p.streamHash(id, live)); ok && known.stream.live == live {
		return known.stream
	}
	return nil
}

// titleNamed returns the title that neighbours know by a name, which may be a new one.
func (p *Proxy) titleNamed(name uint64, now time.Time) *title {
	if p.link == nil {
		return p.newTitle(now)
	}
	hash := p.hash("\x00title " + strconv.FormatUint(name, 16))
	known, _ := p.catalog.get(hash)
	if known.title == nil || known.title.closed {
		known.title = p.newTitle(now)
		known.title.name = name
		p.catalog.put(hash, known)
	}
	return known.title
}

// notePrivacy spares the origin a keeper's fetch for a stream whose segments cannot be shared.
func (p *Proxy) notePrivacy(q *request, reason string) {
	if p.link != nil && reason != errorStatus {
		p.mu.Lock()
		defer p.mu.Unlock()
		q.stream.private = reason != "" && q.stream != p.unlisted
	}
}
