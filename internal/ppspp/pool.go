package ppspp

import (
	"errors"
	"hash/maphash"

	"slwcache/internal/queue"
)

// minPoolBytes is the smallest limit of a Pool. It leaves room for the
// longest proof, so that storing one never evicts a part of it.
const minPoolBytes = 256 << 10

// What things cost the heap, with their entries in maps that churn has grown.
const (
	swarmCost = 8 << 10
	rootCost  = 512 // and a signature
	pageCost  = 208 // and its hashes
	claimCost = 6 << 10
)

// errPoolFull means that a Pool has no room for one more swarm.
var errPoolFull = errors.New("ppspp: the hash pool has no room for another swarm")

// Pool holds the hashes of all swarms under one memory limit. Trees matter
// only while their chunks arrive, but roots expose replays and conflicts for as
// long as they are known, so each has its own share and roots have the largest.
type Pool struct {
	swarms map[Params]*Swarm
	serial uint64 // the last one given to a swarm, a root or a lease

	rootBytes budget // swarms count here too
	placed    map[place]*root
	seen      map[uint64]*root // by fingerprint
	seed      maphash.Seed

	pageBytes budget
	pages     map[place]*page
	pageQueue queue.Queue[page]

	claimBytes budget
	leased     queue.Queue[claimBuffer]
	spare      queue.Queue[claimBuffer]

	// Scratch space, so that verifying and replying allocate nothing.
	steps    [maxTreeHeight]step
	peaks    [maxTreeHeight]nodeHash
	messages [2*maxTreeHeight + 1]Message
}

// place is a node of the swarm or root with the given serial number.
type place struct {
	owner uint64
	node  node
}

type budget struct{ used, limit int }

func (b budget) fits(cost int) bool { return b.used+cost <= b.limit }

// NewPool returns a pool of at most limitBytes, or minPoolBytes if that is more.
func NewPool(limitBytes int) *Pool {
	eighth := max(limitBytes, minPoolBytes) / 8
	return &Pool{
		swarms:     map[Params]*Swarm{},
		rootBytes:  budget{limit: 5 * eighth},
		placed:     map[place]*root{},
		seen:       map[uint64]*root{},
		seed:       maphash.MakeSeed(),
		pageBytes:  budget{limit: 2 * eighth},
		pages:      map[place]*page{},
		claimBytes: budget{limit: eighth},
	}
}

// Used returns the bytes that count against the limit.
func (p *Pool) Used() int { return p.rootBytes.used + p.pageBytes.used + p.claimBytes.used }

// Swarm opens the swarm with these Params; equal Params share one. Each call
// needs its own Close. The error is a Refusal or errPoolFull.
func (p *Pool) Swarm(params Params) (*Swarm, error) {
	if s := p.swarms[params]; s != nil {
		s.users++
		return s, nil
	}
	key, err := params.check()
	if err != nil {
		return nil, err
	}
	if key.sigSize != params.Format.SigSize {
		return nil, RefuseMismatch
	}
	if (len(p.swarms)+1)*swarmCost > p.rootBytes.limit/2 {
		return nil, errPoolFull
	}
	p.chargeRoots(swarmCost)
	s := &Swarm{pool: p, params: params, key: key, serial: p.nextSerial(), users: 1}
	p.swarms[params] = s
	return s, nil
}

// Close forgets the swarm's roots once its last user has closed it. Its trees
// are then out of reach, and age out.
func (s *Swarm) Close() {
	if s.users == 0 {
		return
	}
	s.users--
	if s.users > 0 {
		return
	}
	for s.rootCount > 0 {
		s.forget(s.roots.Oldest())
	}
	s.peaks = nil
	s.pool.rootBytes.used -= swarmCost
	delete(s.pool.swarms, s.params)
}

// chargeRoots makes room at the expense of the swarm with the most roots, so
// that anybody's flood of signatures cannot wipe what is known of other swarms.
func (p *Pool) chargeRoots(cost int) {
	for !p.rootBytes.fits(cost) {
		var largest *Swarm
		for _, s := range p.swarms {
			if largest == nil || s.rootCount > largest.rootCount {
				largest = s
			}
		}
		largest.forget(largest.roots.Oldest())
	}
	p.rootBytes.used += cost
}

func (p *Pool) nextSerial() uint64 {
	p.serial++
	return p.serial
}
