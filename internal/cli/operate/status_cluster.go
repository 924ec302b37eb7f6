package operate

import (
	"fmt"
	"io"
	"strconv"
	"strings"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/units"
)

func describeCluster(c *admin.Cluster) string {
	state := "settled"
	if !c.Settled {
		state = "not settled"
	}
	members := units.Count(len(c.Members)) + " members"
	if len(c.Members) == 1 {
		members = "no other member"
	}
	label := "no label yet"
	if c.Label >= 0 {
		label = fmt.Sprintf("label %d of %d", c.Label, c.Labels)
	}
	return fmt.Sprintf("%s, mode %s, %s, %s, %s", shortName(c.Name), c.ModeName, members, label, state)
}

// wording says what the counters mean.
type wording struct{ saved, missed, fetched string }

// wordingOf claims no saving on a member's own uplink: its viewers may all hit
// while it fetches for its peers, or miss while it fetches nothing.
func wordingOf(s admin.Status) wording {
	if s.Cluster == nil {
		return wording{"kept off the uplink", "went upstream", "from upstream"}
	}
	return wording{"caused no fetch in the cluster", "went upstream, from here or from a peer", "from upstream, for peers too"}
}

func addClusterRows(t *cli.Table, s admin.Status) {
	t.Row("From peers", units.Bytes(s.BytesFromNeighbours), units.Count(s.NeighbourHits)+" of the hits were theirs")
	t.Row("To peers", units.Bytes(s.BytesToNeighbours), "their requests are not counted here")
	t.Row("Strangers", units.Count(s.Cluster.Refused), "packets and connections that came without the key")
}

func writeMembers(w io.Writer, members []admin.Member) {
	t := cli.NewTable("llrrlrrl")
	t.Row("MEMBER", "ADDRESS", "LABEL", "DISTANCE", "FRONTS", "FROM IT", "TO IT", "STATE")
	for _, m := range members {
		distance, from, to, state := distanceText(m.DistanceSeconds), units.Bytes(m.BytesIn), units.Bytes(m.BytesOut), "up"
		if m.Self {
			distance, from, to, state = "-", "-", "-", "this one"
		} else if m.Avoided {
			state = "avoided"
		}
		t.Row(shortName(m.Name), shortName(m.Address), labelText(m.Label), distance, shortName(strings.Join(m.Fronts, ",")), from, to, state)
	}
	t.Write(w)
}

// shortName leaves room for an IPv6 address and its port.
func shortName(name string) string { return cli.Shorten(name, 24, 22) }

func labelText(label int) string {
	if label < 0 {
		return "-"
	}
	return strconv.Itoa(label)
}

func distanceText(seconds float64) string {
	if seconds <= 0 {
		return "-"
	}
	return fmt.Sprintf("%.2f ms", seconds*1000)
}
