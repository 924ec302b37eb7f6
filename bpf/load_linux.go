package bpf

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"slwcache/pieces"
)

// loaded is the programs and maps in the kernel, and our views of their memory.
type loaded struct {
	objects         *ebpf.Collection
	ingress, egress *ebpf.Program
	control         *kernelControl
	store           *pieces.Store
	mappings        [][]byte
}

// load expects Options with their defaults filled in.
func load(o Options) (*loaded, error) {
	spec, err := loadKernel()
	if err != nil {
		return nil, err
	}
	slots, buckets := pieces.Geometry(o.Memory)
	spec.Maps[kernelMapFlows].MaxEntries = uint32(2 * o.MaxFlows)
	spec.Maps[kernelMapAlone].MaxEntries = 2 * maxAlone
	spec.Maps[kernelMapEvents].MaxEntries = uint32(o.RingBytes)
	spec.Maps[kernelMapSlots].MaxEntries = uint32(slots)
	spec.Maps[kernelMapBuckets].MaxEntries = uint32(buckets)
	ingress, unused := kernelProgSlwcacheAnswer, kernelProgSlwcacheDivert
	if !o.Answer {
		ingress, unused = unused, ingress
		delete(spec.Maps, kernelMapSlots)
		delete(spec.Maps, kernelMapBuckets)
	}
	delete(spec.Programs, unused)

	objects, err := ebpf.NewCollection(spec)
	if err != nil {
		return nil, explainLoad(err, kernelRelease())
	}
	l := &loaded{objects: objects, ingress: objects.Programs[ingress], egress: objects.Programs[kernelProgSlwcacheEgress]}
	if err := l.mapMemory(slots, buckets); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	l.control.Buckets = uint32(buckets)
	l.control.RingFilling = uint32(o.RingBytes / 4)
	if runtime.GOARCH == "amd64" {
		l.control.Ordered = 1
	}
	return l, nil
}

func (l *loaded) mapMemory(slots, buckets int) error {
	const writable = unix.PROT_READ | unix.PROT_WRITE
	control, err := l.mmap(kernelMapControl, 0, os.Getpagesize(), writable)
	if err != nil {
		return err
	}
	l.control = (*kernelControl)(unsafe.Pointer(&control[0]))
	slotBytes, err := l.mmap(kernelMapSlots, 0, slots*pieces.SlotSize, writable)
	if err != nil {
		return err
	}
	bucketBytes, err := l.mmap(kernelMapBuckets, 0, buckets*pieces.BucketSize, writable)
	if err != nil {
		return err
	}
	l.store, err = pieces.StoreIn(slotBytes, bucketBytes)
	return err
}

// mmap maps part of a map until Close. For a map that was left out it gives
// plain memory, which unlike the Go heap does not slow the collector's pace.
func (l *loaded) mmap(name string, offset, size, prot int) ([]byte, error) {
	fd, flags := -1, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS
	if m := l.objects.Maps[name]; m != nil {
		fd, flags = m.FD(), unix.MAP_SHARED
	}
	b, err := unix.Mmap(fd, int64(offset), size, prot, flags)
	if err != nil {
		return nil, fmt.Errorf("map %d bytes of %s into memory: %w", size, name, err)
	}
	l.mappings = append(l.mappings, b)
	return b, nil
}

func (l *loaded) Close() error {
	var err error
	for _, b := range l.mappings {
		err = errors.Join(err, unix.Munmap(b))
	}
	l.objects.Close()
	return err
}

// Specs reads this package's programs, with their maps not yet sized, for a trial load.
func Specs() ([]*ebpf.CollectionSpec, error) {
	path, pathErr := loadKernel()
	steering, steeringErr := loadSteer()
	return []*ebpf.CollectionSpec{path, steering}, errors.Join(pathErr, steeringErr)
}
