package operate

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"os"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/config"
	"slwcache/internal/testenv"
)

var sampleKey = base64.StdEncoding.EncodeToString([]byte("thirty-two bytes of a sample key"))

func checkCluster(t *testing.T, args ...string) clitest.Outcome {
	t.Helper()
	return slwcache(t, append([]string{"run", "--check", "--http", "127.0.0.1:0", "--origin", "http://127.0.0.1:1"}, args...)...)
}

func TestClusterUsage(t *testing.T) {
	for _, stray := range []string{"join=a:1", "cluster-key-file=k", "cluster-name=a", "cluster-advertise=a:1", "cluster-mode=cfe", "cluster-labels=6", "cluster-distance=a=1ms"} {
		flag, _, _ := strings.Cut(stray, "=")
		checkCluster(t, "--"+stray).WantError(t, cli.ExitUsage, "--"+flag+": needs --cluster ")
	}
	slwcache(t, "run", "--lan", "none0", "--cluster", "127.0.0.1:0").WantError(t, cli.ExitUsage, "--cluster-key-file", config.MakeKey)
	key := clitest.File(t, "slwcache.toml", sampleKey)
	for flag, want := range map[string]string{
		"--join=a:1,b":            `--join: "b" is not`,
		"--cluster=:2":            "other members go in --join",
		"--cluster-mode=all":      "choose one of hybrid, partition, replicate",
		"--cluster-labels=0":      "give a whole number from 1",
		"--cluster-distance=a=5":  `--cluster-distance: "a=5"`,
		"--cluster-advertise=:80": `--cluster-advertise: ":80"`,
	} {
		checkCluster(t, "--cluster", "127.0.0.1:0", "--cluster-key-file", key, flag).WantError(t, cli.ExitUsage, want)
	}
}

func TestClusterKeyFiles(t *testing.T) {
	check := func(path string) clitest.Outcome {
		return checkCluster(t, "--cluster", "127.0.0.1:0", "--cluster-key-file", path)
	}
	for _, text := range []string{sampleKey, sampleKey + "\n", "\ufeff" + sampleKey + "\r\n"} {
		if o := check(clitest.File(t, "slwcache.toml", text)); !strings.Contains(o.Stdout, "valid") || o.Stderr != "" {
			t.Errorf("%q: got %+v", text, o)
		}
	}
	paths := []string{clitest.File(t, "slwcache.toml", "") + ".missing"}
	for _, text := range []string{"", sampleKey[:32], sampleKey[:40] + "!!!!", sampleKey + "\n" + sampleKey} {
		paths = append(paths, clitest.File(t, "slwcache.toml", text))
	}
	for _, path := range paths {
		o := check(path)
		o.WantError(t, cli.ExitUsage, "--cluster-key-file: ", path, "openssl rand -base64 32")
		if strings.Contains(o.Stderr, sampleKey[:16]) {
			t.Errorf("the key is in %s", o.Stderr)
		}
	}
	config := clitest.File(t, "slwcache.toml", "cluster = '127.0.0.1:0'\ncluster_key_file = 'missing.key'\n")
	checkCluster(t, "--config", config).WantError(t, cli.ExitUsage, config+":2: cluster_key_file: ", "missing.key")

	open := clitest.File(t, "slwcache.toml", sampleKey)
	if err := os.Chmod(open, 0o644); err != nil {
		t.Fatal(err)
	}
	if o := check(open); !strings.Contains(o.Stdout, "valid") || strings.Contains(o.Stderr, "other users can read") == (runtime.GOOS == "windows") {
		t.Errorf("got %+v", o)
	}
}

func TestTwoRunsJoin(t *testing.T) {
	t.Parallel()
	origin := liveOrigin(t)
	run := func(args ...string) boundPorts {
		ports := runProxy(t, append(args, "--http", "127.0.0.1:0", "--origin", origin.URL, "--cluster", "127.0.0.1:0", "--cluster-key-file", clitest.File(t, "slwcache.toml", sampleKey))...)
		watchWithTokens(t, ports)
		return ports
	}
	first := run("--cluster-name", "library")
	second := run("--join", first.Cluster, "--cluster-distance", "library=5ms", "--cluster-mode", "cfa", "--cluster-labels", "1")

	row := regexp.MustCompile(`library +` + first.Cluster + ` +0 +5.00 ms +http `)
	testenv.Eventually(t, "the table has the peer", func() bool { return row.MatchString(slwcache(t, "status", "--admin", second.Admin).Stdout) })
	got := clitest.ResultOf[struct {
		Cluster struct {
			Name, Mode string
			Labels     int
			Members    []map[string]json.RawMessage
		}
	}](t, slwcache(t, "status", "--admin", second.Admin, "--json")).Cluster
	if got.Name != second.Cluster || got.Mode != "cfa" || got.Labels != 1 || len(got.Members) != 2 {
		t.Fatalf("got %+v", got)
	}
	for _, key := range strings.Fields("name address self label distance_seconds fronts avoided bytes_in bytes_out") {
		if got.Members[0][key] == nil {
			t.Errorf("a member has no %s", key)
		}
	}
}

func TestClusterStatusForPeople(t *testing.T) {
	var out bytes.Buffer
	writeStatus(&out, admin.Status{
		Datapath: admin.NoDatapath, HTTP: &admin.HTTP{},
		Traffic: admin.Traffic{Hits: 10, NeighbourHits: 4, BytesFetched: 5 << 20, BytesFromNeighbours: 1 << 20, BytesToNeighbours: 2 << 20}.Totalled(),
		Cluster: &admin.Cluster{Name: "a", Mode: "cfe", Label: 1, Labels: 2, Refused: 3, Members: []admin.Member{
			{Name: "a", Address: "10.0.0.1:7946", Self: true, Label: 1, Fronts: []string{"http"}},
			{Name: "b\x1b[2J\n", Address: "10.0.0.2:7946", Label: -1, DistanceSeconds: 0.0005, Fronts: []string{"http", "\a"}, Avoided: true, BytesIn: 1 << 10, BytesOut: 2 << 10},
		}},
	})
	text := regexp.MustCompile(` +`).ReplaceAllString(out.String(), " ")
	for _, want := range []string{
		"Cluster a, mode hybrid, 2 members, label 1 of 2, not settled\n", "Fetched 5.0 MiB from upstream, for peers too\n",
		"From peers 1.0 MiB 4 of the hits", "To peers 2.0 MiB", "Strangers 3 ",
		"a 10.0.0.1:7946 1 - http - - this one\n", `b\x1b[2J\n 10.0.0.2:7946 - 0.50 ms http,\a 1.0 KiB 2.0 KiB avoided`,
	} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in %s", want, text)
		}
	}
	if strings.Contains(text, "kept off the uplink") {
		t.Errorf("a member that fetches for others claims a saving on its uplink:\n%s", text)
	}
}
