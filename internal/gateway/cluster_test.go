package gateway

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/config"
	"slwcache/internal/lab/hlslab"
	"slwcache/internal/testenv"
	"slwcache/internal/units"
)

const anyPort = "127.0.0.1:0"

func newKey() string {
	key := make([]byte, 32)
	rand.Read(key)
	return base64.StdEncoding.EncodeToString(key)
}

func saveKey(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "cluster.key")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// member is the config of an HTTP gateway that joins the given ones.
func member(name, keyFile, origin string, others ...*Gateway) config.Config {
	cfg := config.Config{}.WithDefaults()
	cfg.HTTP, cfg.Origins, cfg.Memory = anyPort, []config.Origin{{URL: origin}}, 8*units.MiB
	cfg.Cluster, cfg.ClusterKeyFile, cfg.ClusterName = anyPort, keyFile, name
	for _, other := range others {
		cfg.Join = append(cfg.Join, other.ClusterAddr().String())
	}
	return cfg
}

func started(t *testing.T, cfg config.Config, log zerolog.Logger) *Gateway {
	t.Helper()
	g, err := Start(cfg, log)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := g.Close(); err != nil {
			t.Error(err)
		}
	})
	return g
}

func awaitStatus(t *testing.T, g *Gateway, reached func(admin.Status) bool) {
	t.Helper()
	testenv.Eventually(t, "the status shows it", func() bool { return reached(g.Status()) })
}

// awaitLabels waits until each gateway knows that all have a label of their own.
func awaitLabels(t *testing.T, all ...*Gateway) {
	t.Helper()
	for _, g := range all {
		awaitStatus(t, g, func(s admin.Status) bool {
			labels := map[int]bool{}
			for _, m := range s.Cluster.Members {
				labels[m.Label] = true
			}
			return s.Cluster.Settled && s.Cluster.Labels == len(all) && len(s.Cluster.Members) == len(all) && len(labels) == len(all) && !labels[-1]
		})
	}
}

const (
	liveSegments = 12
	segmentBytes = 20_000
)

func liveOrigin() *hlslab.Channel { return hlslab.Still(liveSegments, segmentBytes) }

// watch plays all of a liveOrigin through g, and returns once that is counted.
func watch(t *testing.T, g *Gateway) {
	t.Helper()
	play(t, g)
	awaitStatus(t, g, func(s admin.Status) bool { return s.Requests == liveSegments })
}

func play(t *testing.T, g *Gateway) {
	t.Helper()
	base := "http://" + g.Status().HTTP.Address
	get(t, http.DefaultClient, base+"/live.m3u8")
	for n := range liveSegments {
		if name := fmt.Sprintf("/%d.ts", n); get(t, http.DefaultClient, base+name) != "200 "+string(liveOrigin().Segment(name)) {
			t.Errorf("%s came wrong", name)
		}
	}
}

func TestMembersShowEachOtherAndOneLeaves(t *testing.T) {
	t.Parallel()
	origin, key := httptest.NewServer(says("")), newKey()
	defer origin.Close()
	var logged bytes.Buffer
	log := zerolog.New(zerolog.SyncWriter(&logged)).Level(zerolog.TraceLevel)
	a := started(t, member("a", saveKey(t, key), origin.URL), log)
	cfg := member("b", saveKey(t, "\ufeff"+key+"\r\n"), origin.URL, a)
	cfg.RTSP, cfg.RTSPOrigin = anyPort, "rtsp://"+origin.Listener.Addr().String()
	cfg.ClusterMode, cfg.ClusterDistances = "partition", []string{"a=7ms"}
	b := started(t, cfg, log)
	awaitLabels(t, a, b)

	other := func(s admin.Status) admin.Member {
		return s.Cluster.Members[slices.IndexFunc(s.Cluster.Members, func(m admin.Member) bool { return !m.Self })]
	}
	if s := a.Status(); s.Cluster.Name != "a" || s.Cluster.Mode != "cfe" || s.Cluster.ModeName != "hybrid" ||
		other(s).Address != b.ClusterAddr().String() || !slices.Equal(other(s).Fronts, []string{"http", "rtsp"}) {
		t.Errorf("a shows %+v", s.Cluster)
	}
	if err := b.Close(); err != nil {
		t.Error(err)
	}
	last := b.Status()
	if last.Cluster.Mode != "cfs" || other(last).Name != "a" || other(last).DistanceSeconds != 0.007 {
		t.Errorf("b last showed %+v", last.Cluster)
	}
	awaitLabels(t, a)
	status, err := json.Marshal(last)
	if err := errors.Join(err, a.Close()); err != nil {
		t.Error(err)
	}
	if shown := logged.String() + string(status); strings.Contains(shown, key[:40]) {
		t.Errorf("the key is in %s", shown)
	}
}

func TestThreeMembersFetchEachSegmentOnce(t *testing.T) {
	t.Parallel()
	live, key := liveOrigin(), saveKey(t, newKey())
	origin := httptest.NewServer(live)
	defer origin.Close()
	var all []*Gateway
	for _, name := range []string{"a", "b", "c"} {
		all = append(all, started(t, member(name, key, origin.URL, all...), zerolog.Nop()))
	}
	awaitLabels(t, all...)
	for _, g := range all {
		watch(t, g)
	}
	var sum admin.Traffic
	awaitStatus(t, all[0], func(admin.Status) bool {
		sum = all[0].Status().Plus(all[1].Status().Traffic).Plus(all[2].Status().Traffic)
		return sum.BytesToNeighbours >= sum.BytesFromNeighbours
	})
	// A busy machine may make a member give up on a neighbour, and fetch for itself.
	sent := live.Sent.Load()
	if sent >= 2*liveSegments || sum.NeighbourHits == 0 || sum.BytesFromNeighbours < sum.NeighbourHits*segmentBytes {
		t.Errorf("the origin sent %d of %d segments: %+v", sent, liveSegments, sum)
	}
	if sum.BytesFetched != sent*segmentBytes || sum.Misses < liveSegments || sum.Misses > sent {
		t.Errorf("the origin sent %d segments, but the members count %+v", sent, sum)
	}
}

func TestAMemberWithAnotherKeyStaysAlone(t *testing.T) {
	t.Parallel()
	live := liveOrigin()
	origin := httptest.NewServer(live)
	defer origin.Close()
	a := started(t, member("a", saveKey(t, newKey()), origin.URL), zerolog.Nop())
	b := started(t, member("b", saveKey(t, newKey()), origin.URL, a), zerolog.Nop())
	awaitStatus(t, a, func(s admin.Status) bool { return s.Cluster.Refused > 0 })
	for _, g := range []*Gateway{a, b} {
		watch(t, g)
		if s := g.Status(); len(s.Cluster.Members) != 1 || s.Misses != liveSegments || s.BytesFromNeighbours != 0 {
			t.Errorf("got %+v, %+v", s.Traffic, s.Cluster)
		}
	}
}

func TestAGatewayOutsideACluster(t *testing.T) {
	origin := httptest.NewServer(liveOrigin())
	defer origin.Close()
	g := started(t, config.Config{HTTP: anyPort, Origins: []config.Origin{{URL: origin.URL}}}, zerolog.Nop())
	watch(t, g)
	if status, err := json.Marshal(g.Status()); err != nil || g.ClusterAddr() != nil || bytes.Contains(status, []byte(`"cluster"`)) {
		t.Errorf("got %s, %v, %v", status, g.ClusterAddr(), err)
	}
}

func TestAFailedStartLeavesNoClusterPort(t *testing.T) {
	busy, key := listen(t), saveKey(t, newKey())
	defer busy.Close()
	origin := httptest.NewServer(says(""))
	defer origin.Close()

	// The missing interface would be blamed if the fronts came first.
	cfg := member("a", key, origin.URL)
	cfg.Cluster, cfg.LAN = busy.Addr().String(), []string{"none0"}
	if _, err := Start(cfg, zerolog.Nop()); err == nil || !strings.HasPrefix(err.Error(), "--cluster: ") {
		t.Errorf("got %v", err)
	}

	// A port that has just served as a cluster's is free for both TCP and UDP.
	cfg = member("a", key, origin.URL)
	first := started(t, cfg, zerolog.Nop())
	cfg.Cluster, cfg.HTTP = first.ClusterAddr().String(), busy.Addr().String()
	first.Close()
	if _, err := Start(cfg, zerolog.Nop()); err == nil || !strings.HasPrefix(err.Error(), "--http: ") {
		t.Errorf("got %v", err)
	}
	tcp, tcpErr := net.Listen("tcp", cfg.Cluster)
	udp, udpErr := net.ListenPacket("udp", cfg.Cluster)
	if err := errors.Join(tcpErr, udpErr); err != nil {
		t.Fatal(err)
	}
	tcp.Close()
	udp.Close()
}
