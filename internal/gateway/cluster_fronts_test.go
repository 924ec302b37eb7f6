package gateway

import (
	"slices"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/config"
	"slwcache/internal/lab"
	"slwcache/internal/lab/rtsplab"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/units"
)

// tune plays a second of a channel through g, and stays tuned until the test ends.
func tune(t *testing.T, g *Gateway, tv *rtsplab.TVOrigin) {
	t.Helper()
	viewer, err := rtsplab.Tune(t.Context(), rtsplab.Tuning{Base: "rtsp://" + g.Status().RTSP.Address, Channel: tv.Channels[0]})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { viewer.Close() })
	for err = viewer.Play(); err == nil && viewer.Counts().Received < uint64(tv.Channels[0].PacketsIn(time.Second)); {
		err = viewer.Next()
	}
	if err != nil || viewer.Fault() != nil {
		t.Fatal(err, viewer.Fault())
	}
}

func TestRTSPMembersFeedEachOther(t *testing.T) {
	t.Parallel()
	tv := newTV(t)
	cfg := config.Config{RTSP: anyPort, RTSPOrigin: tv.URL(), Memory: 8 * units.MiB, Cluster: anyPort, ClusterKeyFile: saveKey(t, newKey())}
	a := started(t, cfg, zerolog.Nop())
	cfg.Join = []string{a.ClusterAddr().String()}
	b := started(t, cfg, zerolog.Nop())
	awaitLabels(t, a, b)
	tune(t, a, tv)
	tune(t, b, tv)
	awaitStatus(t, a, func(s admin.Status) bool {
		both := s.RTSP.Plays.Plus(b.Status().RTSP.Plays)
		return both.BytesFromNeighbours > 0 && both.BytesToNeighbours > 0
	})
}

func TestALANInACluster(t *testing.T) {
	t.Parallel()
	campus := newCampus(t)
	for _, mode := range timeshift.Modes() {
		var g *Gateway
		cfg := config.Config{LAN: []string{lab.LANInterface}, Memory: units.MiB, Cluster: anyPort, ClusterKeyFile: saveKey(t, newKey()), ClusterMode: mode}
		if err := campus.Gateway.Do(func() (err error) {
			g, err = Start(cfg, zerolog.Nop())
			return err
		}); err != nil {
			t.Fatal(err)
		}
		if s := g.Status(); s.Datapath != "kernel" || s.Cluster.Mode != mode || !slices.Equal(s.Cluster.Members[0].Fronts, []string{"ppspp"}) {
			t.Errorf("got %+v, %+v", s, s.Cluster)
		}
		if err := g.Close(); err != nil {
			t.Error(err)
		}
	}
}

func newTV(t *testing.T) *rtsplab.TVOrigin {
	t.Helper()
	tv, err := rtsplab.StartTVOrigin(rtsplab.TVConfig{Channels: 1, BitRate: 200_000, KeyInterval: 200 * time.Millisecond})
	check(t, err)
	t.Cleanup(tv.Close)
	return tv
}
