package demo

import (
	"slices"
	"sync"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/front/adapter/lanfront"
	"slwcache/internal/lab"
	"slwcache/internal/units"
)

// Cooperation is what the cluster scenario adds to a Result.
type Cooperation struct {
	Sharing
	Protocols []ProtocolSharing `json:"by_protocol"`
	Nodes     []Node            `json:"nodes"`
}

// Sharing sets the sources' counts beside those of gateways that stand alone.
type Sharing struct {
	Distinct        uint64  `json:"distinct"`          // pieces that the sources sent at all
	FetchesPerPiece float64 `json:"fetches_per_piece"` // origin_sent / distinct
	// SavedAlone is what would be saved if each piece crossed once for each gateway with viewers of it.
	SavedAlone float64 `json:"saved_alone"`
}

// ProtocolSharing is the Sharing of one protocol.
type ProtocolSharing struct {
	Protocol string `json:"protocol"`
	Audience
	Sharing
}

// Node is one gateway of the cluster.
type Node struct {
	Name    string `json:"name"`
	Label   int    `json:"label"`
	Viewers int    `json:"viewers"`
	admin.Status
}

// reach finds how far each channel has been sent. Viewers watch from piece 0.
type reach struct {
	mu   sync.Mutex
	ends [lab.MaxChannels]uint64
}

func (r *reach) Sent(p lab.Piece) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ends[p.Channel] = max(r.ends[p.Channel], p.Number+1)
}

func (*reach) Received(int, lab.Piece, time.Duration) {}
func (*reach) Failed(int, error)                      {}

// needed returns how many pieces must cross: once, and with no cluster.
func (r *reach) needed(channels []lab.Channel) (distinct, alone uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for c, channel := range channels {
		distinct += r.ends[c]
		alone += min(r.ends[c]*uint64(min(channel.Viewers, clusterNodes)), channel.Received)
	}
	return distinct, alone
}

func sharingOf(c lab.Counts, distinct, alone uint64) Sharing {
	return Sharing{distinct, units.Ratio(c.OriginSent, distinct), lab.Counts{Received: c.Received, OriginSent: alone}.Saved()}
}

func (ps parts) cooperation() *Cooperation {
	all := &Cooperation{}
	var allAlone uint64
	for _, p := range ps {
		channels := p.channels()
		a := audienceOf(channels...)
		distinct, alone := p.reach.needed(channels)
		all.Protocols = append(all.Protocols, ProtocolSharing{p.protocol, a, sharingOf(a.Counts, distinct, alone)})
		all.Distinct, allAlone = all.Distinct+distinct, allAlone+alone
	}
	all.Sharing = sharingOf(lab.Total(ps.channels()), all.Distinct, allAlone)
	return all
}

func (ns nodes) report(viewers int) (report []Node) {
	for _, g := range ns {
		s := g.Status()
		report = append(report, Node{Name: s.Cluster.Name, Label: s.Cluster.Label, Status: s})
	}
	for v := range viewers {
		report[lab.BuildingOf(v, len(ns))].Viewers++
	}
	return report
}

// Status sums the nodes. Its Cluster is the first node's view.
func (ns nodes) Status() admin.Status {
	sum := ns[0].Status()
	sum.HTTP = nil // each node has its own
	sum.MoreMemory = nil
	for _, g := range ns[1:] {
		s := g.Status()
		sum.Traffic = sum.Plus(s.Traffic)
		sum.BytesWithoutCache += s.BytesWithoutCache
		sum.Resent += s.Resent
		sum.Rejected += s.Rejected
		sum.Unproven += s.Unproven
		sum.Conflicts += s.Conflicts
		sum.RingFull += s.RingFull
		sum.Flows += s.Flows
		sum.MemoryUsed += s.MemoryUsed
		sum.MemoryLimit += s.MemoryLimit
		for reason, p := range s.Passed {
			sum.Passed[reason] = admin.Passed{Flows: sum.Passed[reason].Flows + p.Flows, Datagrams: sum.Passed[reason].Datagrams + p.Datagrams}
		}
		for _, c := range s.Channels {
			sum.Channels = addChannel(sum.Channels, c)
		}
		for i, f := range s.Fronts { // every node has the same
			total := &sum.Fronts[i]
			total.Traffic, total.BytesWithoutCache = total.Plus(f.Traffic), total.BytesWithoutCache+f.BytesWithoutCache
			total.MemoryUsed, total.MemoryLimit = total.MemoryUsed+f.MemoryUsed, total.MemoryLimit+f.MemoryLimit
			total.Facts, total.Uncached, total.Metrics = nil, nil, nil
			if f.Name == lanfront.Kind.Name {
				*total = lanfront.Describe(sum, total.Traffic, total.MemoryUsed, total.MemoryLimit)
			}
		}
	}
	return sum
}

func addChannel(channels []admin.Channel, c admin.Channel) []admin.Channel {
	i := slices.IndexFunc(channels, func(other admin.Channel) bool { return other.ID == c.ID })
	if i < 0 {
		return append(channels, c)
	}
	sum := &channels[i]
	sum.Traffic = sum.Plus(c.Traffic)
	sum.Viewers += c.Viewers
	sum.Flows += c.Flows
	sum.Window.Pieces += c.Window.Pieces
	sum.Window.Bytes += c.Window.Bytes
	sum.Window.ShareBytes += c.Window.ShareBytes
	return channels
}
