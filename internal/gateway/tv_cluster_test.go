package gateway

import (
	"net/http"
	"testing"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
)

func TestMembersLendOnlyTheChannelsOfTheirOwnList(t *testing.T) {
	t.Parallel()
	p, key := newProvider(t), saveKey(t, newKey())
	var nodes []*Gateway
	for _, name := range []string{"a", "b"} {
		cfg, tv := member(name, key, p.URL, nodes...), relayOf(t, p.list("both", name))
		cfg.M3U, cfg.Memory, cfg.ProviderLimit = tv.M3U, tv.Memory, []string{"9"} // so one node owns them all
		nodes = append(nodes, started(t, cfg, zerolog.Nop()))
	}
	awaitLabels(t, nodes...)
	for i, g := range nodes {
		for _, id := range []string{"both", []string{"a", "b"}[i]} {
			tuneIn(t, http.DefaultClient, "http://"+g.Status().HTTP.Address+"/tv/"+id+"/mpegts")
		}
	}
	borrower := nodes[0]
	if frontOf(borrower.Status(), "tv").BytesToNeighbours > 0 {
		borrower = nodes[1]
	}
	awaitStatus(t, borrower, func(s admin.Status) bool { return frontOf(s, "tv").BytesFromNeighbours > 0 })
	for _, g := range nodes {
		if s := g.Status(); len(s.Channels) != 2 {
			t.Errorf("a node has the channels %+v", s.Channels)
		}
	}
}
