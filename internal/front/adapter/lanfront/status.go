package lanfront

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"slwcache/internal/admin"
	"slwcache/internal/cluster"
	"slwcache/redirect"
)

// meanings puts the reasons for passing uncached in plain words.
var meanings = map[string]string{
	"handshake_missed":    "Began before the cache did, or one direction takes another path",
	"flow_limit":          "More connections than the cache can follow",
	"swarm_limit":         "More channels than the cache can follow",
	"malformed":           "Damaged or unreadable packets",
	"wide_request":        "Asked for too many pieces at once",
	"replies_ignored":     "The player ignored the cache's replies",
	"forging_peer":        "The peer sent forged video",
	"unknown_option":      "Uses an option that is not in the standard",
	"version":             "Uses another version of the protocol",
	"integrity_method":    "The cache has no way to verify the video",
	"signature_algorithm": "Signed in a way that the cache cannot check",
	"hash_function":       "Uses a checksum that the cache does not know",
	"addressing":          "Numbers its pieces in a way that the cache does not support",
	"chunk_size":          "Its pieces are too large, too small or of varying size",
	"no_cancel":           "The player or its peer cannot withdraw a request",
	"bad_swarm_id":        "The channel has no valid identity",
	"option_mismatch":     "The player and its peer disagree on their settings",
	"left_alone":          "From a network that the cache is set to leave alone",
}

// StatusOf is the status of an engine that is a gateway's only front.
func StatusOf(datapath, policy string, s redirect.Stats) admin.Status {
	status := admin.NewStatus(policy)
	status.MemoryLimit = s.MemoryLimit
	report(&status, datapath, s)
	return status
}

// report fills the front's own keys, which lie at the top of a status.
func report(status *admin.Status, datapath string, s redirect.Stats) {
	status.Datapath, status.Flows, status.RingFull = datapath, s.Flows, s.RingFull
	status.Resent, status.Rejected, status.Unproven, status.Conflicts = s.Resent, s.Rejected, s.Unproven, s.Conflicts
	for _, in := range s.Interfaces {
		status.Interfaces = append(status.Interfaces, admin.Interface{Name: in.Name, State: in.State})
	}
	for reason, passed := range s.Passed {
		status.Passed[reason] = admin.Passed{Flows: passed.Flows, Datagrams: passed.Datagrams}
	}
	channels := make([]admin.Channel, len(s.Channels))
	for i, c := range s.Channels {
		channels[i] = admin.Channel{
			ID: c.Swarm, Protocol: admin.PPSPP, Live: c.Live, Viewers: c.Viewers, Flows: c.Flows,
			Traffic: admin.TrafficOf(c.Counts), Window: admin.WindowOf(c.Window),
		}
	}
	status.Add(Describe(*status, admin.TrafficOf(s.Counts), s.MemoryUsed, s.MemoryLimit), channels)
}

// Describe takes a status with the front's own keys, and the front's part of the totals.
func Describe(status admin.Status, t admin.Traffic, memoryUsed, memoryLimit int64) admin.Front {
	f := admin.Front{
		Name: cluster.FrontPPSPP, Title: "LAN", Address: addressOf(status), Protocols: map[string]string{admin.PPSPP: "Peer-to-peer"},
		Traffic: t, BytesWithoutCache: t.BytesServed + t.BytesFetched, MemoryUsed: memoryUsed, MemoryLimit: memoryLimit,
		Facts: []admin.Fact{
			{Label: "Flows", Value: uint64(status.Flows), Note: "of PPSPP that are followed now"},
			{Label: "Resent", Value: status.Resent, Note: "replies that a viewer did not acknowledge"},
			{Label: "Rejected", Value: status.Rejected, Note: "failed verification"},
			{Label: "Unproven", Value: status.Unproven, Note: "came without enough hashes"},
			{Label: "Conflicts", Value: status.Conflicts, Note: "two signed roots for one position"},
			{Label: "Ring full", Value: status.RingFull, Note: "datagrams that the engine never saw"},
		},
		Metrics: func(s admin.Sink) { metrics(s, status, t.KernelHits) },
	}
	for _, reason := range slices.Sorted(maps.Keys(status.Passed)) {
		passed := status.Passed[reason]
		f.Uncached = append(f.Uncached, admin.Uncached{Reason: reason, Meaning: meanings[reason], Count: passed.Datagrams, Unit: "datagram", Flows: passed.Flows})
	}
	return f
}

// addressOf names the interfaces, and the state of each that is not up.
func addressOf(s admin.Status) string {
	names := make([]string, len(s.Interfaces))
	for i, in := range s.Interfaces {
		names[i] = in.Name
		if in.State != admin.Up {
			names[i] += " (" + in.State + ")"
		}
	}
	return cmp.Or(strings.Join(names, ", "), s.LAN)
}

func metrics(s admin.Sink, status admin.Status, kernelHits uint64) {
	s.Counter("kernel_hits", "Hits that the kernel answered.", kernelHits)
	s.Counter("resent", "Replies sent again for want of an acknowledgement.", status.Resent)
	s.Counter("rejected", "Pieces or hashes that failed verification.", status.Rejected)
	s.Counter("unproven", "Pieces that came without enough hashes.", status.Unproven)
	s.Counter("conflicts", "Times that two signed roots claimed one position.", status.Conflicts)
	s.Counter("ring_full", "Datagrams that passed unseen because the process had fallen behind.", status.RingFull)
	s.Gauge("flows", "Flows that are tracked.", float64(status.Flows))
	for reason, passed := range status.Passed {
		s.With("reason", reason).Counter("passed_flows", "P2P flows that went through uncached.", passed.Flows)
		s.With("reason", reason).Counter("passed_datagrams", "P2P datagrams that went through uncached.", passed.Datagrams)
	}
}
