package operate

import (
	"encoding/json"
	"regexp"
	"strings"
	"testing"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/gateway"
	"slwcache/redirect"
	"slwcache/slw"
)

// frozen is a gateway whose status never changes.
type frozen struct{ status admin.Status }

func (f frozen) Status() admin.Status { return f.status }
func (frozen) Purge(string) bool      { return false }
func (frozen) PassThrough(bool)       {}

// serveStats opens an admin port that shows the given counters.
func serveStats(t *testing.T, stats redirect.Stats) (address string, server *admin.Server) {
	t.Helper()
	listener, err := admin.Listen("127.0.0.1:0", false)
	if err != nil {
		t.Fatal(err)
	}
	server = admin.Serve(listener, frozen{gateway.StatusOf("kernel", "slw", stats)}, admin.Options{})
	t.Cleanup(func() { server.Close() })
	return listener.Addr().String(), server
}

func TestStatusKeys(t *testing.T) {
	address, _ := serveStats(t, redirect.Stats{
		Counts:     redirect.Counts{Hits: 70, KernelHits: 60, Coalesced: 20, Misses: 10, BytesServed: 5, BytesFetched: 6},
		MemoryUsed: 7, MemoryLimit: 8, Resent: 11, Rejected: 12, Unproven: 13, Conflicts: 14, RingFull: 15, Flows: 16,
	})
	got := clitest.ResultOf[map[string]json.RawMessage](t, slwcache(t, "status", "--admin", address, "--json"))
	for key, want := range map[string]string{
		"datapath": `"kernel"`, "policy": `"slw"`, "requests": "100", "hits": "70", "kernel_hits": "60", "coalesced": "20",
		"misses": "10", "hit_ratio": "0.9", "bytes_served": "5", "bytes_fetched": "6", "memory_used": "7", "memory_limit": "8",
		"resent": "11", "rejected": "12", "unproven": "13", "conflicts": "14", "ring_full": "15", "flows": "16",
		"channels": "[]", "passed": "{}",
	} {
		if string(got[key]) != want {
			t.Errorf("%s is %s, want %s", key, got[key], want)
		}
	}
}

func TestStatusForPeople(t *testing.T) {
	address, _ := serveStats(t, redirect.Stats{
		Counts: redirect.Counts{Hits: 1900, Misses: 101}, MemoryUsed: 3 << 19, MemoryLimit: 256 << 20,
		Passed: map[string]redirect.Passed{"handshake_missed": {Flows: 2, Datagrams: 4000}},
		Channels: []redirect.ChannelStats{
			{
				Swarm: "0d1122" + strings.Repeat("0", 118) + "aabbcc", Live: true, Viewers: 20,
				Counts: redirect.Counts{Hits: 1900, Misses: 100, BytesServed: 1900 << 10}, Window: slw.Window{Pieces: 100, Used: 150 << 10},
			},
			{Swarm: "\x1b[2J", Viewers: 1, Counts: redirect.Counts{Misses: 1}},
		},
	})
	got := slwcache(t, "status", "--admin", address)
	text := regexp.MustCompile(` +`).ReplaceAllString(got.Stdout, " ")
	for _, want := range []string{
		"Memory 1.5 MiB of 256.0 MiB\n",
		"Requests 2,001 95.0%",
		"0d1122..aabbcc live 20 2,000 95.0% 1.9 MiB 150.0 KiB 100\n" + `\x1b[2J static 1 1 0.0%`,
		"handshake_missed 2 4,000\n",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in %+v", want, got)
		}
	}
}

func TestStatusWithoutAGateway(t *testing.T) {
	address, server := serveStats(t, redirect.Stats{})
	server.Close()
	slwcache(t, "status", "--admin", address, "--json").WantError(t, cli.ExitFailed, "no gateway answers at "+address, "slwcache run")
}

func TestRunOnABusyAdminPort(t *testing.T) {
	address, _ := serveStats(t, redirect.Stats{})
	slwcache(t, "run", "--lan", "none0", "--admin", address).WantError(t, cli.ExitFailed, address+" is in use", "--admin")
}
