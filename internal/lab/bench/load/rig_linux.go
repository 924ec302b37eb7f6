package load

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/pause"
	"slwcache/internal/ppspp"
)

const (
	// patience is how long a benchmark waits before it calls something lost.
	patience = 10 * time.Second
	// shortPause is for a wait that is part of a measurement.
	shortPause = 50 * time.Microsecond
	// openBatch keeps handshakes within the kernel's queues.
	openBatch = 128
)

// rig is a campus with a source outside and viewers inside.
type rig struct {
	*lab.Campus
	source         *source
	lan, wan       *hosts
	viewers, peers int
	flows          map[uint32]flow
	verified       uint64

	serving  sync.WaitGroup
	serveErr error
}

// flow is one channel between a viewer and a peer.
type flow struct {
	viewer, peer netip.AddrPort
	id           uint32 // the viewer's channel id
}

// ask is a request for some pieces.
type ask struct {
	flow   flow
	pieces ppspp.Range
}

func newCampus(viewers, peers int) (*lab.Campus, error) {
	c, err := lab.NewCampus(lab.CampusConfig{Viewers: viewers, Sources: peers})
	if err != nil {
		return nil, fmt.Errorf("%w; run this benchmark as root", err)
	}
	return c, nil
}

func newRig(viewers, peers, swarms int) (_ *rig, err error) {
	r := &rig{viewers: viewers, peers: peers, flows: map[uint32]flow{}}
	if r.source, err = newSource(swarms); err != nil {
		return nil, err
	}
	if r.Campus, err = newCampus(viewers, peers); err != nil {
		return nil, err
	}
	if r.lan, err = listen(r.LAN, lab.ViewerAddr(false, 0).Port()); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	if r.wan, err = listen(r.WAN, lab.SourceAddr(false, 0).Port()); err != nil {
		return nil, errors.Join(err, r.lan.conn.Close(), r.Close())
	}
	r.serving.Go(func() {
		if err := r.source.serve(r.wan); !errors.Is(err, net.ErrClosed) {
			r.serveErr = err
		}
	})
	return r, nil
}

func (r *rig) close() error {
	err := errors.Join(r.lan.conn.Close(), r.wan.conn.Close())
	r.serving.Wait()
	return errors.Join(err, r.serveErr, r.Close())
}

// open shakes hands on n new flows to a swarm.
func (r *rig) open(swarm, n int) ([]flow, error) {
	flows := make([]flow, n)
	for i := range flows {
		k := len(r.flows)
		flows[i] = flow{
			viewer: lab.ViewerAddr(false, k%r.viewers),
			peer:   lab.SourceAddr(false, k/r.viewers%r.peers),
			id:     uint32(k+1)<<swarmBits | uint32(swarm),
		}
		r.flows[flows[i].id] = flows[i]
	}
	for batch := range slices.Chunk(flows, openBatch) {
		for _, f := range batch {
			if err := r.lan.send(f.viewer, f.peer, r.source.swarms[swarm].Opening(f.id)); err != nil {
				return nil, err
			}
		}
		for answered := 0; answered < len(batch); {
			_, payload, err := r.receive()
			if err != nil {
				return nil, fmt.Errorf("wait for a handshake: %w", err)
			}
			if _, err := ppspp.ParseHello(payload); err == nil {
				answered++
			}
		}
	}
	return flows, nil
}

// receive returns the next datagram that reaches a viewer, and its flow.
func (r *rig) receive() (flow, []byte, error) {
	if err := r.lan.conn.SetReadDeadline(time.Now().Add(patience)); err != nil {
		return flow{}, nil, err
	}
	d, err := r.lan.receive()
	if err != nil {
		return flow{}, nil, err
	}
	id, _ := ppspp.ChannelID(d.Payload)
	f := r.flows[id]
	if f.viewer != d.Dst || f.peer != d.Src {
		return flow{}, nil, fmt.Errorf("no flow from %s to %s has channel id %#x", d.Src, d.Dst, id)
	}
	return f, d.Payload, nil
}

// receivePiece verifies the next reply.
func (r *rig) receivePiece() (flow, uint64, error) {
	f, payload, err := r.receive()
	if err != nil {
		return flow{}, 0, err
	}
	number, err := r.source.verify(f.id, payload)
	r.verified++
	return f, number, err
}

// fetch requests, verifies and acknowledges pieces, from wherever they come.
func (r *rig) fetch(asks ...ask) error {
	type wanted struct {
		id     uint32
		number uint64
	}
	missing := map[wanted]bool{}
	for _, a := range asks {
		for n := a.pieces.First; n <= a.pieces.Last; n++ {
			missing[wanted{a.flow.id, n}] = true
		}
	}
	if err := r.tell(ppspp.Request, asks); err != nil {
		return err
	}
	for len(missing) > 0 {
		f, number, err := r.receivePiece()
		if err != nil {
			return fmt.Errorf("wait for %d pieces: %w", len(missing), err)
		}
		delete(missing, wanted{f.id, number})
	}
	return r.tell(ppspp.Have, asks)
}

// acknowledge tells the peers that the viewers have every piece, so that nothing is sent again.
func (r *rig) acknowledge(flows []flow) error {
	asks := make([]ask, len(flows))
	for i, f := range flows {
		asks[i] = ask{f, ppspp.Range{Last: math.MaxInt32}}
	}
	return r.tell(ppspp.Have, asks)
}

func (r *rig) tell(t ppspp.Type, asks []ask) error {
	for _, a := range asks {
		payload := r.source.format.AppendRange(ppspplab.Datagram(nil, a.flow.id|sourceBit), t, a.pieces)
		if err := r.lan.send(a.flow.viewer, a.flow.peer, payload); err != nil {
			return err
		}
	}
	return nil
}

// await names what it waited for in vain.
func await(ctx context.Context, what string, interval time.Duration, done func() bool) error {
	if err := pause.Until(ctx, interval, patience, done); err != nil {
		return fmt.Errorf("wait for %s: %w", what, err)
	}
	return ctx.Err()
}
