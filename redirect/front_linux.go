package redirect

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"slwcache/bpf"
	"slwcache/capture"
	"slwcache/redirect/internal/exchange"
	"slwcache/redirect/internal/flow"
	"slwcache/redirect/internal/track"
)

// watchInterval is how often the interfaces are looked at.
const watchInterval = 250 * time.Millisecond

// Attach runs an engine on a LAN interface of the calling thread's network
// namespace. datapath is "kernel", "user", or "auto" for the kernel if it can.
func Attach(iface, datapath string, cfg Config) (*Front, error) {
	d, datapath, err := newDriver(iface, datapath, cfg.withDefaults())
	if err != nil {
		return nil, err
	}
	f := &Front{datapath: datapath, driver: d, done: make(chan struct{})}
	go func() {
		defer close(f.done)
		if d.streams != nil {
			d.streams.Serve(d.fromNeighbour)
			defer d.streams.Close()
		}
		f.err = errors.Join(d.run(), d.close())
	}()
	return f, nil
}

func newDriver(iface, datapath string, cfg Config) (*driver, string, error) {
	path, datapath, err := openPath(iface, datapath, cfg)
	if err != nil {
		return nil, "", err
	}
	d := &driver{path: path, started: time.Now()}
	var cluster exchange.Transport
	if cfg.Neighbours != nil {
		d.streams = exchange.NewStreams(cfg.Neighbours, d.neighbourLost)
		cluster = d.streams
	}
	d.engine, err = newEngine(cfg, nil, path.Store(), kernelTable{path}, cluster)
	if err != nil {
		return nil, "", errors.Join(err, path.Close())
	}
	d.follow()
	d.passThrough(cfg.PassThrough)
	d.leaveAlone(cfg.LeaveAlone)
	path.Beat()
	return d, datapath, nil
}

func openPath(iface, datapath string, cfg Config) (*bpf.Path, string, error) {
	options := bpf.Options{Memory: cfg.Memory, MaxFlows: cfg.MaxFlows}
	switch datapath {
	case "user":
		path, err := bpf.Open(iface, options)
		return path, "user", err
	case "kernel", "auto", "":
	default:
		return nil, "", fmt.Errorf("unknown data path %q: use auto, kernel or user", datapath)
	}
	options.Answer = true
	path, err := bpf.Open(iface, options)
	if err == nil || datapath == "kernel" {
		return path, "kernel", err
	}
	options.Answer = false
	path, userErr := bpf.Open(iface, options)
	if userErr == nil {
		cfg.Log.Warn().Err(err).Msg("the kernel cannot answer hits, so user space will")
	}
	return path, "user", userErr
}

// driver joins an engine to the kernel programs.
type driver struct {
	path     *bpf.Path
	streams  *exchange.Streams // nil outside a cluster
	started  time.Time
	stopping atomic.Bool

	mu       sync.Mutex // guards all below
	engine   *Engine
	final    *Stats // set once the path, and with it the store, is gone
	now      time.Duration
	decoder  capture.Decoder
	datagram capture.Datagram
	frame    []byte
	ports    []*port
}

func (d *driver) run() error {
	var nextTick, nextWatch time.Duration
	handle := d.handle
	for !d.stopping.Load() {
		if err := d.path.Wait(tickInterval); err != nil {
			return err
		}
		// The lock and the clock are taken once for each batch.
		d.mu.Lock()
		d.now = time.Since(d.started)
		err := d.path.Read(handle)
		if d.now >= nextTick {
			nextTick = d.now + tickInterval
			d.path.Beat()
			d.engine.Tick(d.now)
		}
		d.path.Flush()
		if d.now >= nextWatch {
			nextWatch = d.now + watchInterval
			d.path.Watch()
			d.follow()
		}
		d.mu.Unlock()
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *driver) handle(ev *bpf.Event) {
	e := d.engine
	k := kernelResult{taken: ev.Taken, searched: ev.Searched, served: ev.Served}
	// Most events are hits and acknowledgements, of which only the payload matters.
	if ev.FromLAN && !ev.Taken && ev.SegmentSize == 0 {
		payload := ev.Frame[ev.PayloadOffset:][:ev.PayloadLen]
		if f := e.flows.ByCookie(ev.Cookie); f != nil && !f.Moved && !track.IsHandshake(payload) {
			e.clock.Advance(d.now)
			e.viewerSent(f, payload, k)
			e.sender.Flush()
			return
		}
	}

	p, dg := d.portAt(ev.Interface), &d.datagram
	if p == nil {
		return // from a device that is gone
	}
	if !d.decoder.Datagram(ev.Frame, dg) {
		if ev.Taken {
			d.path.ToPeer(p.Index, ev.Frame)
		}
		return
	}
	if ev.Tag.Type != 0 {
		dg.Link.Tags = [2]capture.Tag{capture.Tag(ev.Tag), dg.Link.Tags[0]}
	}
	if ev.Taken && dg.Damaged() {
		// A fresh checksum would make the damage look right.
		dg.KeepChecksum = true
		p.ToPeer(dg)
		return
	}
	for rest := dg.Payload; len(rest) > 0; rest = rest[len(dg.Payload):] {
		dg.Payload = rest
		if ev.SegmentSize > 0 {
			dg.Payload = rest[:min(len(rest), ev.SegmentSize)]
		}
		if ev.FromLAN {
			e.fromViewer(d.now, &p.LAN, dg, k)
		} else {
			e.fromPeer(d.now, &p.LAN, dg)
		}
	}
}

func (d *driver) stop() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.stopping.Store(true)
	if d.final == nil {
		d.path.Wake()
	}
}

// close hands every open request back to the peers, so that no viewer has to ask again.
func (d *driver) close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.path.Retire()
	var err error
	for more := true; more && err == nil; {
		more = false
		err = d.path.Read(func(ev *bpf.Event) {
			more = true
			d.handle(ev)
		})
	}
	final := d.snapshot()
	d.final = &final
	for f := range d.engine.flows.All() {
		d.engine.flows.Close(f)
	}
	d.engine.sender.Flush()
	d.path.Flush()
	return errors.Join(err, d.path.Close())
}

func (d *driver) stats() Stats {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.final != nil {
		return *d.final
	}
	return d.snapshot()
}

func (d *driver) snapshot() Stats {
	stats := d.engine.Stats(time.Since(d.started))
	stats.RingFull = d.path.Counters().RingFull
	for _, p := range d.ports {
		stats.Interfaces = append(stats.Interfaces, p.Interface)
	}
	return stats
}

// kernelTable is the flows as the programs know them.
type kernelTable struct{ path *bpf.Path }

func (k kernelTable) Set(f *flow.Flow) error {
	if f.LAN.Index == 0 {
		return nil // it is set when its interface is back
	}
	return k.path.SetFlow(kernelFlow(f))
}

// Remove fails only for an entry that is gone already.
func (k kernelTable) Remove(f *flow.Flow) { _ = k.path.DeleteFlow(kernelFlow(f)) }

func (k kernelTable) Lossy() bool { return k.path.Counters().RingFull > 0 }

func kernelFlow(f *flow.Flow) bpf.Flow {
	format := f.Swarm.Params.Format
	k := bpf.Flow{
		Interface: f.LAN.Index, MTU: f.LAN.MTU,
		Viewer: f.Viewer, Peer: f.Peer, VLAN: f.VLAN, ViewerID: f.ViewerID, PeerID: f.PeerID,
		Cookie: f.Cookie, Channel: f.Swarm.Channel, Mode: bpf.Divert,
		Addressing: format.Addressing, HashSize: format.HashSize, SigSize: format.SigSize, ChunkSize: format.ChunkSize,
	}
	if f.Trust == flow.Trusted {
		k.Mode = bpf.Answer
	}
	return k
}
