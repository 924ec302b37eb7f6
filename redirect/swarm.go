package redirect

import (
	"encoding/hex"
	"time"

	"slwcache/internal/ppspp"
	"slwcache/pieces"
)

// swarm is one channel of the cache: the flows that can share replies.
type swarm struct {
	channel pieces.Channel
	params  ppspp.Params
	counts  Counts
	proofs  *ppspp.Swarm
	flows   map[*flow]struct{}
	left    time.Duration // when a flow last ended
	signing meter
	blind   bool // a rehearsal's capture cuts its pieces short, so they are taken on trust
	kinship

	edge     uint64        // 1 + the highest piece verified, or 0
	advanced time.Duration // when edge last moved

	// A file's last piece may be short.
	shortPiece uint64
	shortBy    int
}

func (s *swarm) name() string { return hex.EncodeToString([]byte(s.params.SwarmID)) }

// size returns the bytes of content in a piece that we have verified.
func (s *swarm) size(n uint64) uint64 {
	if n == s.shortPiece {
		return uint64(s.params.Format.ChunkSize - s.shortBy)
	}
	return uint64(s.params.Format.ChunkSize)
}

// swarmFor returns the swarm of a new flow, or nil and the reason.
func (e *Engine) swarmFor(params ppspp.Params) (*swarm, string) {
	if s := e.swarms[params]; s != nil {
		return s, ""
	}
	proofs, err := e.pool.Swarm(params)
	if err != nil {
		return nil, reasonOf(err)
	}
	if len(e.swarms) >= e.cfg.MaxSwarms && !e.closeIdlestSwarm() {
		proofs.Close()
		return nil, swarmLimit
	}
	e.lastChannel++
	s := &swarm{channel: e.lastChannel, params: params, proofs: proofs, flows: map[*flow]struct{}{}, left: e.now}
	e.swarms[params], e.byChannel[s.channel] = s, s
	e.renew(s)
	e.cfg.Log.Debug().Str("swarm", s.name()).Bool("live", params.Live).Msg("new channel")
	return s, ""
}

func (e *Engine) closeIdlestSwarm() bool {
	var idlest *swarm
	for _, s := range e.swarms {
		if len(s.flows) == 0 && (idlest == nil || s.left < idlest.left) {
			idlest = s
		}
	}
	if idlest != nil {
		e.closeSwarm(idlest)
	}
	return idlest != nil
}

func (e *Engine) closeSwarm(s *swarm) {
	e.empty(s)
	s.proofs.Close()
	e.totals.Add(s.counts)
	delete(e.swarms, s.params)
	delete(e.byChannel, s.channel)
}

// empty drops a swarm's pieces.
func (e *Engine) empty(s *swarm) {
	e.policy.Drop(s.channel)
	e.renew(s)
	s.edge = 0
}

func (e *Engine) isFile(channel pieces.Channel) bool {
	s := e.byChannel[channel]
	return s != nil && !s.params.Live
}
