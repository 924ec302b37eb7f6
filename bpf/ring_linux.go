package bpf

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// maxBatch bounds one Read, so that the engine gets to flush and to beat.
	maxBatch = 256

	eventSize = int(unsafe.Sizeof(kernelEvent{}))
	maxRecord = unix.BPF_RINGBUF_HDR_SZ + eventSize + int(kernelLimitMAX_COPIED)
)

// ring reads the kernel's events in place; the library's reader copies each.
type ring struct {
	consumer, producer *uintptr
	data               []byte
	mask               uintptr
	asleep             *uint32

	file    *os.File // waits in Go's poller, and so holds no thread
	conn    syscall.RawConn
	isReady func(uintptr) bool // made once, so that waiting does not allocate
	woken   atomic.Bool
	event   Event
}

func newRing(l *loaded) (*ring, error) {
	events, page := l.objects.Maps[kernelMapEvents], os.Getpagesize()
	size := int(events.MaxEntries())
	consumer, err := l.mmap(kernelMapEvents, 0, page, unix.PROT_READ|unix.PROT_WRITE)
	if err != nil {
		return nil, err
	}
	// The kernel offers the data twice over, for records that wrap round. All
	// that is mapped counts as resident, so map only one record's worth more.
	producer, err := l.mmap(kernelMapEvents, page, page+size+min(size, maxRecord), unix.PROT_READ)
	if err != nil {
		return nil, err
	}
	r := &ring{
		consumer: (*uintptr)(unsafe.Pointer(&consumer[0])),
		producer: (*uintptr)(unsafe.Pointer(&producer[0])),
		data:     producer[page:],
		mask:     uintptr(size - 1),
		asleep:   &l.control.Asleep,
	}
	r.isReady = func(uintptr) bool { return r.woken.Load() || !r.empty() }
	if err := r.openFile(events.FD()); err != nil {
		return nil, fmt.Errorf("watch the ring: %w", err)
	}
	return r, nil
}

func (r *ring) openFile(mapFD int) error {
	if err := unix.SetNonblock(mapFD, true); err != nil {
		return err
	}
	fd, err := unix.FcntlInt(uintptr(mapFD), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return err
	}
	r.file = os.NewFile(uintptr(fd), "ring")
	r.conn, err = r.file.SyscallConn()
	return err
}

func (r *ring) Close() error { return r.file.Close() }

func (r *ring) empty() bool { return atomic.LoadUintptr(r.producer) == atomic.LoadUintptr(r.consumer) }

func (r *ring) wake() {
	r.woken.Store(true)
	_ = r.file.SetReadDeadline(time.Unix(0, 1)) // fails only once closed
}

func (r *ring) await(wait time.Duration) error {
	if wait > 0 && r.empty() {
		if err := r.sleep(wait); err != nil {
			return fmt.Errorf("wait for the ring: %w", err)
		}
	}
	r.woken.Store(false)
	return nil
}

func (r *ring) sleep(wait time.Duration) error {
	if err := r.file.SetReadDeadline(time.Now().Add(wait)); err != nil {
		return err
	}
	atomic.StoreUint32(r.asleep, 1)
	err := r.conn.Read(r.isReady)
	atomic.StoreUint32(r.asleep, 0)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	return err
}

// catchUp reads all that is in the ring now, but not what keeps coming.
func (r *ring) catchUp(fn func(*Event)) {
	for end := atomic.LoadUintptr(r.producer); int(end-atomic.LoadUintptr(r.consumer)) > 0; {
		r.drain(fn)
	}
}

func (r *ring) drain(fn func(*Event)) {
	at, end := atomic.LoadUintptr(r.consumer), atomic.LoadUintptr(r.producer)
	for n := 0; at != end && n < maxBatch; n++ {
		record := r.data[at&r.mask:]
		header := atomic.LoadUint32((*uint32)(unsafe.Pointer(&record[0])))
		if header&unix.BPF_RINGBUF_BUSY_BIT != 0 {
			runtime.Gosched() // another core is in the middle of it
			break
		}
		size := uintptr(header &^ unix.BPF_RINGBUF_DISCARD_BIT)
		if header&unix.BPF_RINGBUF_DISCARD_BIT == 0 {
			r.decode(record[unix.BPF_RINGBUF_HDR_SZ:][:size])
			fn(&r.event)
		}
		at += (unix.BPF_RINGBUF_HDR_SZ + size + 7) &^ 7
	}
	atomic.StoreUintptr(r.consumer, at)
}

func (r *ring) decode(record []byte) {
	k, e := (*kernelEvent)(unsafe.Pointer(&record[0])), &r.event
	e.FromLAN, e.Taken, e.Searched = k.FromLan != 0, k.Taken != 0, k.Searched != 0
	e.Interface, e.Cookie, e.Served = int(k.Ifindex), k.Cookie, k.Served
	e.Frame = record[eventSize:][:k.FrameLen:k.FrameLen]
	e.Tag = Tag{Type: k.TagType, Control: k.TagControl}
	e.PayloadOffset, e.PayloadLen, e.SegmentSize = int(k.PayloadAt), int(k.PayloadLen), int(k.SegmentSize)
}
