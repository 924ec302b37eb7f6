package load

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os/exec"

	"slwcache/internal/admin"
	"slwcache/internal/doctor"
	"slwcache/internal/lab"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/units"
	"slwcache/pieces"
)

// Memory runs the gateway as a child process, opens flows through it, streams
// more than its store holds, and reads its peak memory.
func Memory(ctx context.Context, cfg MemoryConfig) (_ MemoryResult, err error) {
	if err := cfg.Validate(); err != nil {
		return MemoryResult{}, err
	}
	viewers := min(cfg.Flows, lab.MaxViewers)
	r, err := newRig(viewers, (cfg.Flows+viewers-1)/viewers, memorySwarms)
	if err != nil {
		return MemoryResult{}, err
	}
	defer func() { err = errors.Join(err, r.close()) }()
	g, err := startChild(ctx, r.Gateway, cfg)
	if err != nil {
		return MemoryResult{}, err
	}
	defer g.Stop()

	cfg.Log.Info().Int("flows", cfg.Flows).Msg("opening flows")
	swarms := make([][]flow, memorySwarms)
	for s := range swarms {
		if swarms[s], err = r.open(s, (cfg.Flows+s)/memorySwarms); err != nil {
			return MemoryResult{}, err
		}
	}
	cfg.Log.Info().Str("memory", units.Bytes(cfg.Memory)).Msg("filling the store")
	if err := r.stream(ctx, swarms, cfg.Memory); err != nil {
		return MemoryResult{}, err
	}
	return g.measure(cfg, r.verified)
}

// stream publishes twice what the store holds. For each new group one flow
// asks for it, and another for a random earlier one, so that the policy wants
// wide windows. Every flow has a turn.
func (r *rig) stream(ctx context.Context, swarms [][]flow, memory int64) error {
	slots, _ := pieces.Geometry(memory)
	groups := max(2*slots/groupSize/len(swarms), len(swarms[0])/2) + 1
	random := rand.New(rand.NewPCG(1, 1))
	for n := range groups {
		for s, flows := range swarms {
			if err := errors.Join(ctx.Err(), r.source.publish(s, n)); err != nil {
				return err
			}
			live := ask{flows[2*n%len(flows)], group(n)}
			late := ask{flows[(2*n+1)%len(flows)], group(random.IntN(n + 1))}
			if err := r.fetch(live, late); err != nil {
				return err
			}
		}
	}
	return nil
}

// child is a running 'slwcache run'.
type child struct {
	*measure.Server
	ns      *lab.Namespace
	program string
}

func startChild(ctx context.Context, ns *lab.Namespace, cfg MemoryConfig) (*child, error) {
	server, err := measure.Serve(ctx, []string{
		cfg.Program, "run", "--lan", lab.LANInterface, "--datapath", cfg.Datapath, "--memory", units.ExactSize(cfg.Memory), "--log-level", "error",
	}, ns.Start)
	c := &child{server, ns, cfg.Program}
	if err == nil {
		err = c.Await(func() error {
			_, err := c.status()
			return err
		})
	}
	if err != nil {
		return nil, fmt.Errorf("start the gateway: %w", err)
	}
	return c, nil
}

// status asks from a second process, since only the namespace reaches the admin port.
func (c *child) status() (s admin.Status, err error) {
	var out []byte
	err = c.ns.Do(func() error {
		out, err = exec.Command(c.program, "status", "--json").Output()
		return err
	})
	if err == nil {
		err = json.Unmarshal(out, &s)
	}
	if err != nil {
		return s, fmt.Errorf("read the gateway's status: %w", err)
	}
	return s, nil
}

// measure refuses a gateway that is not under the load asked for.
func (c *child) measure(cfg MemoryConfig, verified uint64) (MemoryResult, error) {
	s, err := c.status()
	switch {
	case err != nil:
		return MemoryResult{}, errors.Join(c.Err(), err)
	case s.Flows != cfg.Flows:
		return MemoryResult{}, fmt.Errorf("the gateway tracks %d of the %d flows", s.Flows, cfg.Flows)
	case s.MemoryUsed < cfg.Memory/100*95:
		return MemoryResult{}, fmt.Errorf("the store filled only to %s of %s", units.Bytes(s.MemoryUsed), units.Bytes(cfg.Memory))
	}
	r := MemoryResult{
		Datapath: s.Datapath, Flows: s.Flows, Channels: len(s.Channels), Verified: verified,
		Memory: cfg.Memory, StoreUsed: s.MemoryUsed, Limit: cfg.Memory + doctor.Headroom,
	}
	if r.Process, r.Maps, err = footprint(c.PID); err != nil {
		return MemoryResult{}, fmt.Errorf("read the gateway's memory: %w", err)
	}
	r.Total = r.Process + r.Maps
	r.Within = r.Total <= r.Limit
	return r, nil
}
