package load

import (
	"errors"
	"fmt"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"slwcache/internal/lab"
)

// sampleEvery is prime, so that samples fall on every viewer and on every
// place in a range.
const sampleEvery = 1021

// tally is the memory that a sink shares with its program.
type tally struct {
	replies atomic.Uint64 // frames long enough to end in a piece
	numbers atomic.Uint64 // the sum of their piece numbers
	others  atomic.Uint64 // shorter frames
	wakeAt  atomic.Uint64 // the reply with this count reaches the socket
}

// sink counts and drops the IPv4 frames that reach a namespace's hosts, so that a
// benchmark does not spend its core on receiving them. It lets through one
// reply in sampleEvery, and the one that its owner waits for.
type sink struct {
	*tally
	ns      *lab.Namespace
	ifindex int
	memory  []byte
	counts  *ebpf.Map
	program *ebpf.Program
}

func newSink(ns *lab.Namespace) (_ *sink, err error) {
	host, err := interfaceIn(ns, lab.HostInterface)
	if err != nil {
		return nil, err
	}
	s := &sink{ns: ns, ifindex: host.Index}
	defer func() {
		if err != nil {
			err = errors.Join(fmt.Errorf("load the counting sink: %w", err), s.close())
		}
	}()
	const size = unsafe.Sizeof(tally{})
	s.counts, err = ebpf.NewMap(&ebpf.MapSpec{
		Type: ebpf.Array, KeySize: 4, ValueSize: uint32(size), MaxEntries: 1, Flags: unix.BPF_F_MMAPABLE,
	})
	if err != nil {
		return nil, err
	}
	s.memory, err = unix.Mmap(s.counts.FD(), 0, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, err
	}
	s.tally = (*tally)(unsafe.Pointer(&s.memory[0]))
	s.program, err = ebpf.NewProgram(&ebpf.ProgramSpec{
		Name: "bench_sink", Type: ebpf.SchedCLS, License: "MIT", Instructions: sinkCode(s.counts),
	})
	return s, err
}

// sinkCode needs no atomic adds: the benchmark runs on one core.
func sinkCode(counts *ebpf.Map) asm.Instructions {
	const (
		skbLen, skbProtocol = 0, 16          // offsets in struct __sk_buff
		numberFromEnd       = 16 + pieceSize // DATA's range and time come before the piece
		shortestReply       = 14 + 20 + 8 + 4 + 1 + numberFromEnd
		pass, drop          = 0, 2
		replies             = int16(unsafe.Offsetof(tally{}.replies))
		numbers             = int16(unsafe.Offsetof(tally{}.numbers))
		others              = int16(unsafe.Offsetof(tally{}.others))
		wakeAt              = int16(unsafe.Offsetof(tally{}.wakeAt))
	)
	return asm.Instructions{
		asm.LoadMem(asm.R2, asm.R1, skbProtocol, asm.Word),
		asm.JNE.Imm(asm.R2, int32(networkOrder(unix.ETH_P_IP)), "pass"),
		asm.LoadMapValue(asm.R6, counts.FD(), 0),
		asm.LoadMem(asm.R2, asm.R1, skbLen, asm.Word),
		asm.JLT.Imm(asm.R2, shortestReply, "other"),

		asm.Sub.Imm(asm.R2, numberFromEnd),
		asm.Mov.Reg(asm.R3, asm.RFP),
		asm.Add.Imm(asm.R3, -4),
		asm.Mov.Imm(asm.R4, 4),
		asm.FnSkbLoadBytes.Call(),
		asm.LoadMem(asm.R2, asm.RFP, -4, asm.Word),
		asm.HostTo(asm.BE, asm.R2, asm.Word),
		asm.LoadMem(asm.R1, asm.R6, numbers, asm.DWord),
		asm.Add.Reg(asm.R1, asm.R2),
		asm.StoreMem(asm.R6, numbers, asm.R1, asm.DWord),

		asm.LoadMem(asm.R1, asm.R6, replies, asm.DWord),
		asm.Add.Imm(asm.R1, 1),
		asm.StoreMem(asm.R6, replies, asm.R1, asm.DWord),
		asm.LoadMem(asm.R2, asm.R6, wakeAt, asm.DWord),
		asm.JEq.Reg(asm.R1, asm.R2, "pass"),
		asm.Mod.Imm(asm.R1, sampleEvery),
		asm.JNE.Imm(asm.R1, 0, "drop"),
		asm.Mov.Imm(asm.R0, pass).WithSymbol("pass"),
		asm.Return(),

		asm.LoadMem(asm.R1, asm.R6, others, asm.DWord).WithSymbol("other"),
		asm.Add.Imm(asm.R1, 1),
		asm.StoreMem(asm.R6, others, asm.R1, asm.DWord),
		asm.Mov.Imm(asm.R0, drop).WithSymbol("drop"),
		asm.Return(),
	}
}

// attach starts counting, until the link is closed.
func (s *sink) attach() (l link.Link, err error) {
	err = s.ns.Do(func() error {
		l, err = link.AttachTCX(link.TCXOptions{Interface: s.ifindex, Program: s.program, Attach: ebpf.AttachTCXIngress})
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("attach the counting sink, which needs Linux 6.6: %w", err)
	}
	return l, nil
}

func (s *sink) close() error {
	var err error
	if s.memory != nil {
		err = unix.Munmap(s.memory)
	}
	return errors.Join(err, s.program.Close(), s.counts.Close())
}
