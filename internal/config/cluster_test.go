package config

import (
	"maps"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"slwcache/internal/cluster"
)

const clusterSample = `lan = "eth1"
cluster = ":7946"
cluster_key_file = "cluster.key"
join = ["10.0.0.2:7946", "[fd00::3]:7946", "library.example.edu:7946"]
cluster_name = "science"
cluster_advertise = "10.0.0.1"
cluster_mode = "cfs"
cluster_labels = 3
cluster_distance = ["library = 5ms", "[fd00::3]:7946=250us"]
`

func TestEveryClusterKey(t *testing.T) {
	want := defaults()
	want.LAN, want.Cluster, want.ClusterKeyFile = []string{"eth1"}, ":7946", filepath.Join("etc", "cluster.key")
	want.Join = []string{"10.0.0.2:7946", "[fd00::3]:7946", "library.example.edu:7946"}
	want.ClusterName, want.ClusterAdvertise, want.ClusterMode, want.ClusterLabels = "science", "10.0.0.1", "cfs", 3
	want.ClusterDistances = []string{"library = 5ms", "[fd00::3]:7946=250us"}
	got, err := loaded(clusterSample)
	if err != nil || !reflect.DeepEqual(withoutPlaces(got), want) {
		t.Errorf("got %+v, %v", got, err)
	}
	distances, err := got.distances()
	if !maps.Equal(distances, map[string]time.Duration{"library": 5 * time.Millisecond, "[fd00::3]:7946": 250 * time.Microsecond}) {
		t.Errorf("got %v, %v", distances, err)
	}
}

func TestClusterMistakesNameTheirLine(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{`":7946"`, `"7946"`, `:2: cluster: "7946" is not an address and port`},
		{`cluster_key_file = "cluster.key"`, ``, `:2: cluster: needs --cluster-key-file`},
		{`cluster = ":7946"`, ``, `:4: join: needs --cluster`},
		{`10.0.0.2:7946`, `10.0.0.2`, `:4: join: "10.0.0.2" is not`},
		{`10.0.0.2:7946`, `10.0.0.2:0`, `:4: join: "10.0.0.2:0" is not`},
		{`10.0.0.2:7946`, `10.0.2:7946`, `:4: join: "10.0.2:7946" is not`},
		{`10.0.0.2:7946`, `:7946`, `:4: join: ":7946" is not`},
		{`10.0.0.2:7946`, `http://a:7946`, `:4: join: "http://a:7946" is not`},
		{`science`, `a\u001b`, `:5: cluster_name: give up to`},
		{`science`, strings.Repeat("a", cluster.MaxName+1), `:5: cluster_name: give up to`},
		{`10.0.0.1`, `0.0.0.0`, `:6: cluster_advertise: "0.0.0.0" is not`},
		{`science`, `big hall`, `:5: cluster_name: give up to`},
		{`join = [`, `join = [` + strings.Repeat(`"a:1", `, cluster.MaxSeeds), `:4: join: give at most`},
		{`cfs`, `all`, `:7: cluster_mode: unknown mode "all"`},
		{`= 3`, `= 0`, `:8: cluster_labels: give a whole number`},
		{`= 3`, `= 2.5`, `:8: cluster_labels: give a whole number`},
		{`= 3`, `= 100000`, `:8: cluster_labels: give a whole number`},
		{`library = 5ms`, `5ms`, `:9: cluster_distance: "5ms": give a member's name`},
		{`library = 5ms`, `a=5`, `:9: cluster_distance: "a=5": give a time`},
		{`library = 5ms`, `a=-5ms`, `:9: cluster_distance: "a=-5ms": give a time`},
		{`library = 5ms`, `a=5m`, `:9: cluster_distance: "a=5m": give a time`},
		{`library = 5ms`, `a=1ms", "a=2ms`, `:9: cluster_distance: "a=2ms": this member already`},
	} {
		if _, err := loaded(strings.Replace(clusterSample, c.old, c.new, 1)); err == nil || !strings.HasPrefix(err.Error(), "etc/c.toml"+c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}

func TestModesHaveTwoSpellings(t *testing.T) {
	for old, name := range map[string]string{"cfe": "hybrid", "cfs": "partition", "cfa": "replicate"} {
		a, b := mustRead(t, []string{"SLWCACHE_CLUSTER_MODE=" + old}, everyFront...), mustRead(t, []string{"SLWCACHE_CLUSTER_MODE=" + name}, everyFront...)
		mode, err := b.Mode()
		if _, waiting := a.Updated(b); err != nil || mode.String() != old || ModeName(mode) != name || len(waiting) > 0 {
			t.Errorf("%s is %v, %v; in place of %s, %v wait for a restart", name, mode, err, old, waiting)
		}
	}
}
