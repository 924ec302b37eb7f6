package admin_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"slwcache/internal/admin"
	"slwcache/internal/front"
	"slwcache/internal/front/adapter/tvfront"
	"slwcache/internal/gateway"
	"slwcache/internal/testenv"
)

// everything has every kind of front, and more channels than are listed.
func everything() admin.Status {
	s := admin.SampleStatus()
	s.MemoryUsed, s.MemoryLimit, s.BytesWithoutCache = 60, 600, 1234
	s.HTTP = &admin.HTTP{Segments: admin.Traffic{Hits: 2}, MemoryUsed: 10, MemoryLimit: 100, Passed: map[string]uint64{"cookie": 3}}
	s.RTSP = &admin.RTSP{Plays: admin.Traffic{Hits: 1}, MemoryUsed: 20, MemoryLimit: 200}
	s.HTTP.OriginFailures, s.RTSP.OriginFailures = 7, 8
	s.HTTP.Denied, s.HTTP.Certificates = 5, []admin.Certificate{{File: "tv.pem", Expires: time.Unix(900, 0)}}
	s.Cluster = &admin.Cluster{Members: []admin.Member{{Self: true}, {Avoided: true}}}
	s.Interfaces, s.MoreMemory = []admin.Interface{{Name: "eth1", State: admin.Down}}, []admin.Estimate{{Memory: 600, HitRatio: 0.5}, {Memory: 1200, HitRatio: 0.75}}
	for _, name := range append(admin.OddNames, admin.OddNames[0]) {
		s.Channels = append(s.Channels, admin.Channel{ID: name, Name: name, Protocol: admin.HLS, Viewers: 2, Traffic: admin.Traffic{Hits: 1}})
	}
	for i := range 3 * admin.MaxListed {
		s.Channels = append(s.Channels, admin.Channel{ID: fmt.Sprint(i), Protocol: admin.PPSPP, Viewers: 1, Traffic: admin.Traffic{Hits: 1}})
	}
	s.Warnings = []front.Warning{{Cause: front.Cause{Front: "http", Reason: "too_large"}}}
	s.Channels[0].Source = &admin.Source{Failing: true, Lost: 3}
	s = gateway.Described(s)
	s.Fronts = append(s.Fronts, admin.Front{Name: "tv", Metrics: tvfront.Metrics(40, 1)})
	return s
}

func TestMetrics(t *testing.T) {
	text := admin.Scrape(t, everything())
	for _, want := range []string{
		`requests_total{front="ppspp",result="hit"} 4`,
		`requests_total{front="http",result="hit"} 2`,
		`front_memory_used_bytes{front="ppspp"} 30`,
		`front_memory_limit_bytes{front="ppspp"} 300`,
		`uplink_without_cache_bytes_total 1234`,
		`passed_datagrams_total{reason="version"} 9`,
		`http_passed_requests_total{reason="cookie"} 3`,
		`interface_state{interface="eth1",state="down"} 1`,
		`origin_failures_total{front="http"} 7`,
		`denied_requests_total{front="http"} 5`,
		`certificate_expiry_timestamp_seconds{file="tv.pem"} 900`,
		`origin_failures_total{front="rtsp"} 8`,
		`healthy 0`,
		`cluster_avoided_members 1`,
		`estimated_saving_ratio{times="2"} 0.75`,
		`channel_viewers{channel="<script>",name="<script>",protocol="hls"} 4`,
		`channel_viewers{channel="=1+1",name="=1+1",protocol="hls"} 2`,
		`channel_viewers{channel="other",name="",protocol="other"} 209`,
	} {
		if !strings.Contains(text, "\nslwcache_"+want+"\n") {
			t.Errorf("no %s", want)
		}
	}
	if n := strings.Count(text, "\nslwcache_channel_viewers{"); n != admin.MaxListed+1 || !utf8.ValidString(text) {
		t.Errorf("%d channels, or invalid UTF-8", n)
	}
}

func readFile(t *testing.T, name string) []byte {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.ModuleRoot(t), name))
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func TestNamedMetricsExist(t *testing.T) {
	text := admin.Scrape(t, everything())
	for _, file := range []string{"packaging/monitoring/alerts.yml", "packaging/monitoring/grafana.json", "docs/monitoring.md"} {
		names := regexp.MustCompile(`\bslwcache_[a-z_]+`).FindAllString(string(readFile(t, file)), -1)
		if len(names) == 0 {
			t.Errorf("%s names no metric", file)
		}
		for _, name := range names {
			if !strings.Contains(text, "# TYPE "+name+" ") {
				t.Errorf("%s names %s, which does not exist", file, name)
			}
		}
	}
	manual := string(readFile(t, "docs/monitoring.md"))
	for _, match := range regexp.MustCompile(`# TYPE (slwcache_\S+)`).FindAllStringSubmatch(text, -1) {
		if !strings.Contains(manual, "`"+match[1]+"`") {
			t.Errorf("the manual lacks %s", match[1])
		}
	}
}

// panelsAsRules turns the Grafana dashboard's queries into a file that promtool can check.
func panelsAsRules(t *testing.T) string {
	t.Helper()
	var board struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if err := json.Unmarshal(readFile(t, "packaging/monitoring/grafana.json"), &board); err != nil || len(board.Panels) == 0 {
		t.Fatalf("no panels: %v", err)
	}
	rules, variables := "groups:\n- name: panels\n  rules:\n", strings.NewReplacer("$__rate_interval", "1m", "$__range", "1h")
	for i, panel := range board.Panels {
		for j, target := range panel.Targets {
			rules += fmt.Sprintf("  - {record: panel_%d_%d, expr: %q}\n", i, j, variables.Replace(target.Expr))
		}
	}
	path := filepath.Join(t.TempDir(), "panels.yml")
	if err := os.WriteFile(path, []byte(rules), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestPromtool(t *testing.T) {
	t.Parallel()
	promtool, text := testenv.Program(t, "promtool"), admin.Scrape(t, everything())
	for _, args := range [][]string{{"check", "metrics"}, {"check", "rules", "alerts.yml", panelsAsRules(t)}, {"test", "rules", "alerts_test.yml"}} {
		cmd := exec.CommandContext(t.Context(), promtool, args...)
		cmd.Dir, cmd.Stdin = filepath.Join(testenv.ModuleRoot(t), "packaging", "monitoring"), strings.NewReader(text)
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("promtool %v: %v\n%s", args, err, out)
		}
	}
}
