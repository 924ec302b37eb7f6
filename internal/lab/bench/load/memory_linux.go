package load

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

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
	g, err := measure.StartGateway(ctx, r.Campus, cfg.Program, cfg.Datapath, cfg.Memory)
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
	return readMemory(ctx, g, cfg, r.verified)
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
			if err := errors.Join(ctx.Err(), r.source.publish(s, (n+1)*groupSize)); err != nil {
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

// readMemory refuses a gateway that is not under the load asked for.
func readMemory(ctx context.Context, g *measure.Gateway, cfg MemoryConfig, verified uint64) (MemoryResult, error) {
	s, err := g.Status(ctx)
	switch {
	case err != nil:
		return MemoryResult{}, errors.Join(g.Err(), err)
	case s.Flows != cfg.Flows:
		return MemoryResult{}, fmt.Errorf("the gateway tracks %d of the %d flows", s.Flows, cfg.Flows)
	case s.MemoryUsed < cfg.Memory/100*95:
		return MemoryResult{}, fmt.Errorf("the store filled only to %s of %s", units.Bytes(s.MemoryUsed), units.Bytes(cfg.Memory))
	}
	r := MemoryResult{
		Datapath: s.Datapath, Flows: s.Flows, Channels: len(s.Channels), Verified: verified,
		Memory: cfg.Memory, StoreUsed: s.MemoryUsed, Limit: cfg.Memory + doctor.Headroom,
	}
	if r.Process, r.Maps, err = footprint(g.PID); err != nil {
		return MemoryResult{}, fmt.Errorf("read the gateway's memory: %w", err)
	}
	r.Total = r.Process + r.Maps
	r.Within = r.Total <= r.Limit
	return r, nil
}

// footprint returns a process's peak resident bytes apart from BPF maps, and
// the kernel's bytes for its maps. A mapped map is resident whole from the
// start, so subtracting it from the peak counts each page once.
func footprint(pid int) (process, maps int64, err error) {
	dir := filepath.Join("/proc", strconv.Itoa(pid))
	status, err := os.ReadFile(filepath.Join(dir, "status"))
	if err != nil {
		return 0, 0, err
	}
	peak, ok := measure.ProcField(string(status), "VmHWM:")
	if !ok {
		return 0, 0, fmt.Errorf("%s/status has no VmHWM: the process has ended", dir)
	}
	smaps, err := os.ReadFile(filepath.Join(dir, "smaps"))
	if err != nil {
		return 0, 0, err
	}
	for _, mapping := range strings.Split(string(smaps), "anon_inode:bpf-map\n")[1:] {
		resident, _ := measure.ProcField(mapping, "Rss:")
		peak -= resident
	}
	maps, err = mapBytes(dir)
	return peak << 10, maps, err
}

// mapBytes adds up the maps that a process holds, itself or through a program.
func mapBytes(dir string) (int64, error) {
	files, err := filepath.Glob(filepath.Join(dir, "fdinfo", "*"))
	if err != nil {
		return 0, err
	}
	ids := map[ebpf.MapID]bool{}
	for _, file := range files {
		info, err := os.ReadFile(file)
		if err != nil {
			continue // a connection that closed meanwhile
		}
		if id, ok := measure.ProcField(string(info), "map_id:"); ok {
			ids[ebpf.MapID(id)] = true
		}
		if id, ok := measure.ProcField(string(info), "prog_id:"); ok {
			if err := addProgramMaps(ids, ebpf.ProgramID(id)); err != nil {
				return 0, fmt.Errorf("inspect BPF program %d: %w", id, err)
			}
		}
	}
	var total int64
	for id := range ids {
		size, err := mapSize(id)
		if err != nil {
			return 0, fmt.Errorf("inspect BPF map %d: %w", id, err)
		}
		total += size
	}
	return total, nil
}

func addProgramMaps(ids map[ebpf.MapID]bool, id ebpf.ProgramID) error {
	p, err := ebpf.NewProgramFromID(id)
	if err != nil {
		return err
	}
	info, err := p.Info()
	if err = errors.Join(err, p.Close()); err != nil {
		return err
	}
	used, _ := info.MapIDs()
	for _, m := range used {
		ids[m] = true
	}
	return nil
}

func mapSize(id ebpf.MapID) (int64, error) {
	m, err := ebpf.NewMapFromID(id)
	if err != nil {
		return 0, err
	}
	info, err := m.Info()
	if err = errors.Join(err, m.Close()); err != nil {
		return 0, err
	}
	size, ok := info.Memlock()
	if !ok && info.Flags&unix.BPF_F_NO_PREALLOC == 0 { // such a map takes nothing while it is empty
		return 0, errors.New("the kernel does not report its size")
	}
	return int64(size), nil
}
