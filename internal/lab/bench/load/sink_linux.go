package load

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"slwcache/internal/lab"
	"slwcache/internal/ppspp"
)

// sampleEvery is prime, so that samples fall on every viewer and on every
// place in a range.
const sampleEvery = 1021

// What the benchmark's own tc programs know of the kernel and of our frames.
const (
	skbLen, skbProtocol, skbIfindex = 0, 16, 40 // offsets in struct __sk_buff
	tcPass, tcDrop                  = 0, 2

	headersSize = 14 + 20 + 8 + ppspp.ChannelIDSize
	rangeSize   = 9 // of a HAVE or a REQUEST
)

// tally is the memory that a sink shares with its program.
type tally struct {
	replies atomic.Uint64 // frames long enough to end in a piece
	numbers atomic.Uint64 // the sum of their piece numbers
	others  atomic.Uint64 // shorter frames
	wakeAt  atomic.Uint64 // the reply with this count reaches the socket
	wokeAt  atomic.Int64  // and came at this time, on the monotonic clock
}

// admits says which of the frames that a sink counts reach the hosts' socket.
type admits int

const (
	nothing  admits = iota
	samples         // one reply in sampleEvery, and the one that is waited for
	requests        // datagrams that end in a REQUEST
)

// sink counts and drops the IPv4 frames that reach a namespace's hosts, so that a
// benchmark does not spend its cores on receiving them.
type sink struct {
	*tally
	ns      *lab.Namespace
	ifindex int
	memory  []byte
	counts  *ebpf.Map
	program *ebpf.Program
}

func newSink(ns *lab.Namespace, admitted admits) (_ *sink, err error) {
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
		Name: "bench_sink", Type: ebpf.SchedCLS, License: "MIT", Instructions: sinkCode(s.counts, admitted),
	})
	return s, err
}

func sinkCode(counts *ebpf.Map, admitted admits) asm.Instructions {
	const (
		numberFromEnd = 16 + pieceSize // DATA's range and time come before the piece
		shortestReply = headersSize + 1 + numberFromEnd
		replies       = int16(unsafe.Offsetof(tally{}.replies))
		numbers       = int16(unsafe.Offsetof(tally{}.numbers))
		others        = int16(unsafe.Offsetof(tally{}.others))
		wakeAt        = int16(unsafe.Offsetof(tally{}.wakeAt))
		wokeAt        = int16(unsafe.Offsetof(tally{}.wokeAt))
	)
	// fromEnd leaves in R2 the word that starts so many bytes before the frame's end.
	fromEnd := func(bytes int32) asm.Instructions {
		return asm.Instructions{
			asm.Sub.Imm(asm.R2, bytes),
			asm.Mov.Reg(asm.R3, asm.RFP),
			asm.Add.Imm(asm.R3, -4),
			asm.Mov.Imm(asm.R4, 4),
			asm.FnSkbLoadBytes.Call(),
			asm.LoadMem(asm.R2, asm.RFP, -4, asm.Word),
			asm.HostTo(asm.BE, asm.R2, asm.Word),
		}
	}
	countReply := asm.FetchAdd.Mem(asm.R6, asm.R1, asm.DWord, replies)
	countReply.Constant = unix.BPF_FETCH // which the assembler leaves out
	var admitReply, admitOther asm.Instructions
	switch admitted {
	case samples:
		admitReply = asm.Instructions{
			asm.Add.Imm(asm.R1, 1),
			asm.LoadMem(asm.R2, asm.R6, wakeAt, asm.DWord),
			asm.JNE.Reg(asm.R1, asm.R2, "sample"),
			asm.FnKtimeGetNs.Call(),
			asm.StoreMem(asm.R6, wokeAt, asm.R0, asm.DWord),
			asm.Ja.Label("pass"),
			asm.Mod.Imm(asm.R1, sampleEvery).WithSymbol("sample"),
			asm.JEq.Imm(asm.R1, 0, "pass"),
		}
	case requests:
		admitOther = append(fromEnd(rangeSize), asm.RSh.Imm(asm.R2, 24), asm.JEq.Imm(asm.R2, int32(ppspp.Request), "pass"))
	}
	return slices.Concat(
		asm.Instructions{
			asm.LoadMem(asm.R2, asm.R1, skbProtocol, asm.Word),
			asm.JNE.Imm(asm.R2, int32(networkOrder(unix.ETH_P_IP)), "pass"),
			asm.LoadMapValue(asm.R6, counts.FD(), 0),
			asm.LoadMem(asm.R2, asm.R1, skbLen, asm.Word),
			asm.JLT.Imm(asm.R2, shortestReply, "other"),
		},
		fromEnd(numberFromEnd),
		asm.Instructions{
			asm.AddAtomic.Mem(asm.R6, asm.R2, asm.DWord, numbers),
			asm.Mov.Imm(asm.R1, 1),
			countReply,
		},
		admitReply,
		asm.Instructions{
			asm.Ja.Label("drop"),
			asm.Mov.Imm(asm.R3, 1).WithSymbol("other"),
			asm.AddAtomic.Mem(asm.R6, asm.R3, asm.DWord, others),
		},
		admitOther,
		asm.Instructions{
			asm.Mov.Imm(asm.R0, tcDrop).WithSymbol("drop"),
			asm.Return(),
			asm.Mov.Imm(asm.R0, tcPass).WithSymbol("pass"),
			asm.Return(),
		})
}

// attach starts counting, until the link is closed.
func (s *sink) attach() (link.Link, error) { return attachIngress(s.ns, s.ifindex, s.program) }

func attachIngress(ns *lab.Namespace, ifindex int, program *ebpf.Program) (l link.Link, err error) {
	err = ns.Do(func() error {
		l, err = link.AttachTCX(link.TCXOptions{Interface: ifindex, Program: program, Attach: ebpf.AttachTCXIngress})
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("attach a tc program of the benchmark, which needs Linux 6.6: %w", err)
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
