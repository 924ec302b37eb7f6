package cluster

import (
	"log"
	"time"

	"github.com/hashicorp/memberlist"

	"slwcache/internal/policy/labels"
)

// The settings of the gossip, exported for simulations.
const (
	ProbeInterval    = 500 * time.Millisecond
	GossipInterval   = 100 * time.Millisecond
	GossipFanOut     = 3
	RetransmitMult   = 4               // a node passes news on this many times ceil(log10(n+1))
	PushPullInterval = 3 * time.Second // memberlist stretches it above 32 members
	PacketSize       = 1400            // the most UDP payload
	PacketOverhead   = 29 + 5 + 2      // of that: encryption, checksum and compound header
	MessageOverhead  = 3               // memberlist's, for each message in a packet

	// While a run is under way, a node asks up to GossipFanOut members that it
	// is waiting for, each RepairInterval. The question and the answer are reports.
	RepairInterval = 200 * time.Millisecond
	// WindowPeers is how many of its nearest a node sends its windows to.
	WindowPeers = 32
)

const (
	streamTimeout = 2 * time.Second // for a handshake, or an exchange of memberlist's
	leaveTimeout  = time.Second
)

// ReportSize is the encoded size of what a node gossips on reaching a stage of
// a run with k labels. Each report replaces the node's earlier ones.
func ReportSize(name string, k int, stage labels.Stage) int {
	r := labels.Report{Stage: stage, Near: make([]int, k)}
	if stage >= labels.Release {
		r.Grants = make([]int, k)
	}
	return len(message{kind: kindReport, from: name, report: r}.encode())
}

// AckSize is the size of what the answer to each probe carries for us.
func AckSize(name string, k int) int { return ReportSize(name, k, labels.Choice) + 4*frontCount }

// WindowsSize is the encoded size of an announcement of so many bytes.
func WindowsSize(name string, state int) int {
	return len(message{kind: kindWindows, from: name}.encode()) + state
}

// MetaSize is the size of what memberlist keeps for us about each member.
func MetaSize() int { return len(meta{}.encode()) }

func (c *Cluster) memberlistConfig(key []byte) *memberlist.Config {
	m, d := memberlist.DefaultLANConfig(), delegate{c}
	m.Name, m.Transport, m.SecretKey = c.name, c.transport, key
	m.GossipVerifyIncoming, m.GossipVerifyOutgoing = true, true
	m.Delegate, m.Events, m.Ping, m.Alive, m.Conflict, m.Merge = d, d, d, d, d, d
	m.Logger = log.New(memberlistLog{c}, "", 0)
	m.EnableCompression = false // LZW gains little on such short messages, and allocates much
	m.UDPBufferSize, m.TCPTimeout = PacketSize, streamTimeout
	m.GossipInterval, m.GossipNodes, m.RetransmitMult = GossipInterval, GossipFanOut, RetransmitMult
	m.PushPullInterval = PushPullInterval

	// In a small cluster, a suspect has 2 to 4 s to answer before it is dead.
	m.ProbeInterval, m.ProbeTimeout = ProbeInterval, ProbeInterval/2
	m.SuspicionMult, m.SuspicionMaxTimeoutMult = 4, 2
	m.AwarenessMaxMultiplier = 3 // a node that was cut off probes at least every 1.5 s
	m.GossipToTheDeadTime = 10 * time.Second
	m.DeadNodeReclaimTime = time.Nanosecond // a dead name may come back at another address
	return m
}
