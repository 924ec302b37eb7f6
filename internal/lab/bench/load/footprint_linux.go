package load

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"slwcache/internal/lab/bench/measure"
)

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
