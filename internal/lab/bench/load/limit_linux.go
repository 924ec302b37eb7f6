package load

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"slwcache/internal/lab"
)

// attachLimit puts on the gateway the least that a tc program can do for a hit:
// it turns every request into width copies of one frame, and looks nothing up.
func attachLimit(gateway *lab.Namespace, reply []byte, width int) (detach func() error, err error) {
	port, err := interfaceIn(gateway, lab.LANInterface)
	if err != nil {
		return nil, err
	}
	frame, err := ebpf.NewMap(&ebpf.MapSpec{
		Type: ebpf.Array, KeySize: 4, ValueSize: uint32(len(reply)), MaxEntries: 1,
		Contents: []ebpf.MapKV{{Key: uint32(0), Value: reply}},
	})
	if err != nil {
		return nil, fmt.Errorf("store the fixed reply: %w", err)
	}
	defer func() { err = errors.Join(err, frame.Close()) }() // the link holds both
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Name: "bench_limit", Type: ebpf.SchedCLS, License: "MIT", Instructions: limitCode(frame, int32(len(reply)), width),
	})
	if err != nil {
		return nil, fmt.Errorf("load the fixed-reply program: %w", err)
	}
	defer func() { err = errors.Join(err, program.Close()) }()
	attached, err := attachIngress(gateway, port.Index, program)
	if err != nil {
		return nil, err
	}
	return attached.Close, nil
}

// limitCode makes a bare request its own last reply. A datagram that also holds
// a HAVE has to reach the peer, so it is saved and put back.
func limitCode(reply *ebpf.Map, replySize int32, width int) asm.Instructions {
	const (
		skb, length = asm.R6, asm.R7
		bareSize    = headersSize + rangeSize
		maxSaved    = 128
	)
	call := func(fn asm.BuiltinFunc, arguments ...asm.Instruction) asm.Instructions {
		return slices.Concat(asm.Instructions{asm.Mov.Reg(asm.R1, skb)}, arguments, asm.Instructions{fn.Call()})
	}
	saved := asm.Instructions{
		asm.Mov.Imm(asm.R2, 0), asm.Mov.Reg(asm.R3, asm.RFP), asm.Add.Imm(asm.R3, -maxSaved),
		asm.Mov.Reg(asm.R4, length), asm.Mov.Imm(asm.R5, 0),
	}
	becomeReply := slices.Concat(
		call(asm.FnSkbChangeTail, asm.Mov.Imm(asm.R2, replySize), asm.Mov.Imm(asm.R3, 0)),
		call(asm.FnSkbStoreBytes, asm.Mov.Imm(asm.R2, 0), asm.LoadMapValue(asm.R3, reply.FD(), 0), asm.Mov.Imm(asm.R4, replySize), asm.Mov.Imm(asm.R5, 0)))
	sendCopy := call(asm.FnCloneRedirect, asm.LoadMem(asm.R2, skb, skbIfindex, asm.Word), asm.Mov.Imm(asm.R3, 0))

	return slices.Concat(
		asm.Instructions{
			asm.Mov.Reg(skb, asm.R1),
			asm.LoadMem(asm.R2, skb, skbProtocol, asm.Word),
			asm.JNE.Imm(asm.R2, int32(networkOrder(unix.ETH_P_IP)), "pass"),
			asm.LoadMem(length, skb, skbLen, asm.Word),
			asm.JGT.Imm(length, bareSize, "with a HAVE"),
		},
		becomeReply,
		slices.Repeat(sendCopy, width-1),
		asm.Instructions{
			asm.LoadMem(asm.R1, skb, skbIfindex, asm.Word),
			asm.Mov.Imm(asm.R2, 0),
			asm.FnRedirect.Call(),
			asm.Return(),
			asm.JGT.Imm(length, maxSaved, "pass").WithSymbol("with a HAVE"),
		},
		call(asm.FnSkbLoadBytes, saved...),
		becomeReply,
		slices.Repeat(sendCopy, width),
		call(asm.FnSkbChangeTail, asm.Mov.Reg(asm.R2, length), asm.Mov.Imm(asm.R3, 0)),
		call(asm.FnSkbStoreBytes, saved...),
		asm.Instructions{asm.Mov.Imm(asm.R0, tcPass).WithSymbol("pass"), asm.Return()})
}
