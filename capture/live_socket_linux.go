package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"
	"unsafe"

	"github.com/gopacket/gopacket/afpacket"
	"github.com/vishvananda/netlink"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

const (
	// The ring is 32 MiB. A block is also the longest packet that is read whole.
	ringBlockSize = 256 << 10
	ringBlocks    = 128
	// blockTimeout is when the kernel hands over a block that is not full. A
	// poll outlasts it, so one that times out means an empty ring.
	blockTimeout = 50 * time.Millisecond
	pollTimeout  = 4 * blockTimeout

	vnetHeader = 10 // struct virtio_net_hdr
)

// liveSocket is a packet socket with a ring.
type liveSocket struct {
	ring  *afpacket.TPacket
	name  string
	mtu   int
	bare  bool      // packets start with their IP header
	vnet  bool      // a virtio header comes before each
	since time.Time // earlier packets passed no filter
}

func openLiveSocket(name string) (liveSocket, error) {
	link, err := findLink(name)
	if err != nil {
		return liveSocket{}, err
	}
	s := liveSocket{name: link.Name, mtu: link.MTU}
	kind := afpacket.SocketRaw
	switch link.EncapType {
	case "ether", "loopback":
	case "none", "unknown519": // tun and WireGuard; ARPHRD_RAWIP
		s.bare = true
	case "ppp", "ipip", "tunnel6", "sit", "gre", "unknown823", "infiniband": // 823 is ARPHRD_IP6GRE
		s.bare, kind = true, afpacket.SocketDgram
	default:
		return s, fmt.Errorf("its link type, %s, carries neither Ethernet nor IP", link.EncapType)
	}
	if err := s.openRing(kind); errors.Is(err, unix.EPERM) || errors.Is(err, unix.EACCES) {
		return s, errors.New("it needs root or CAP_NET_RAW: run it with sudo")
	} else if err != nil {
		return s, fmt.Errorf("open a packet socket: %w", err)
	}
	if link.EncapType == "loopback" {
		err = s.skipOutgoing()
	} else if err = s.ring.SetPromiscuous(true); err != nil {
		err = fmt.Errorf("make it promiscuous: %w", err)
	}
	if err != nil {
		s.ring.Close()
	}
	return s, err
}

func findLink(name string) (*netlink.LinkAttrs, error) {
	links, err := netlink.LinkList()
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return nil, fmt.Errorf("list the interfaces: %w", err)
	}
	var names []string
	for _, link := range links {
		attrs := link.Attrs()
		switch {
		case attrs.Name != name && !slices.Contains(attrs.AltNames, name):
			names = append(names, attrs.Name)
		case attrs.Flags&net.FlagUp == 0:
			return nil, fmt.Errorf("it is down: run 'ip link set %s up'", attrs.Name)
		default:
			return attrs, nil
		}
	}
	return nil, fmt.Errorf("no such interface; this machine has %s", strings.Join(names, ", "))
}

func (s *liveSocket) openRing(kind afpacket.OptSocketType) (err error) {
	open := func(header int) (*afpacket.TPacket, error) {
		return afpacket.NewTPacket(afpacket.OptInterface(s.name), kind, afpacket.TPacketVersion3,
			afpacket.OptBlockSize(ringBlockSize), afpacket.OptNumBlocks(ringBlocks), afpacket.OptVNetHdrSize(header),
			afpacket.OptBlockTimeout(blockTimeout), afpacket.OptPollTimeout(pollTimeout))
	}
	// The header needs Linux 6.4 and a raw socket.
	s.ring, err = open(vnetHeader)
	if err == nil {
		s.vnet = true
		return nil
	}
	s.ring, err = open(0)
	return err
}

// skipOutgoing is for loopback, which shows each packet leaving and arriving.
func (s *liveSocket) skipOutgoing() error {
	err := s.filter(
		bpf.LoadExtension{Num: bpf.ExtType},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.PACKET_OUTGOING, SkipTrue: 1},
		bpf.RetConstant{Val: ringBlockSize},
		bpf.RetConstant{},
	)
	s.since = time.Now()
	return err
}

func (s *liveSocket) filter(program ...bpf.Instruction) error {
	raw, err := bpf.Assemble(program)
	if err != nil {
		return err
	}
	return s.ring.SetBPF(raw)
}

// offload is what the kernel says of a packet that may hold several.
type offload struct {
	known   bool
	segment int // the size of each UDP payload, or 0 if this is not several
	udpAt   int // the offset of the UDP header that is meant, or 0 if not said
}

// offloadOf reads the header that precedes a packet in the ring, for which
// afpacket has no method.
func (s *liveSocket) offloadOf(packet []byte) offload {
	if !s.vnet || len(packet) == 0 {
		return offload{}
	}
	header := (*[vnetHeader]byte)(unsafe.Add(unsafe.Pointer(&packet[0]), -vnetHeader))
	o := offload{known: true}
	if header[1] == unix.VIRTIO_NET_HDR_GSO_UDP_L4 {
		o.segment = int(binary.NativeEndian.Uint16(header[4:]))
	}
	if header[0]&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0 {
		o.udpAt = int(binary.NativeEndian.Uint16(header[6:]))
	}
	return o
}
