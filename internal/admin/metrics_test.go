package admin

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"pgregory.net/rapid"

	"slwcache/internal/testenv"
)

var oddNames = []string{"<script>", "=1+1", "a\"} 1\nb\\", "\xff", "\xfe", "", strings.Repeat("é", 999) + "a", strings.Repeat("é", 999) + "b"}

// everything has every kind of front, and more channels than are listed.
func everything() Status {
	s := sample()
	s.MemoryUsed, s.MemoryLimit, s.BytesWithoutCache = 60, 600, 1234
	s.HTTP = &HTTP{Segments: Traffic{Hits: 2}, MemoryUsed: 10, MemoryLimit: 100, Passed: map[string]uint64{"cookie": 3}}
	s.RTSP = &RTSP{Plays: Traffic{Hits: 1}, MemoryUsed: 20, MemoryLimit: 200}
	s.HTTP.OriginFailures, s.RTSP.OriginFailures = 7, 8
	s.Cluster = &Cluster{Members: []Member{{Self: true}, {Avoided: true}}}
	s.Interfaces, s.MoreMemory = []Interface{{"eth1", Down}}, []Estimate{{600, 0.5}, {1200, 0.75}}
	for _, name := range append(oddNames, oddNames[0]) {
		s.Channels = append(s.Channels, Channel{ID: name, Name: name, Protocol: HLS, Viewers: 2, Traffic: Traffic{Hits: 1}})
	}
	for i := range 3 * maxListed {
		s.Channels = append(s.Channels, Channel{ID: fmt.Sprint(i), Protocol: PPSPP, Viewers: 1, Traffic: Traffic{Hits: 1}})
	}
	return s
}

func scrape(t *testing.T) string {
	t.Helper()
	_, addr := serveWith(t, &fake{status: everything()}, Options{Version: "1.2"})
	got := ask(t, addr, "GET /metrics")
	if got.code != http.StatusOK || !strings.HasPrefix(got.header.Get("Content-Type"), "text/plain") {
		t.Fatalf("got %+v", got)
	}
	return got.body
}

func TestMetrics(t *testing.T) {
	text := scrape(t)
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
	if n := strings.Count(text, "\nslwcache_channel_viewers{"); n != maxListed+1 || !utf8.ValidString(text) {
		t.Errorf("%d channels, or invalid UTF-8", n)
	}
}

// Two series with the same labels would fail the whole scrape.
func TestAChannelNamedAsAnothersLabel(t *testing.T) {
	status, long := sample(), strings.Repeat("/a", maxLabelBytes)
	status.Channels = nil
	for _, id := range []string{long, labelValue(long)} {
		status.Channels = append(status.Channels, Channel{ID: id, Protocol: HLS, Traffic: Traffic{Hits: 1}})
	}
	_, addr := serveWith(t, &fake{status: status}, Options{})
	if got := ask(t, addr, "GET /metrics"); strings.Count(got.body, "\nslwcache_channel_viewers{") != 3 {
		t.Errorf("want both channels and the rest, got %d: %.300s", got.code, got.body)
	}
}

func FuzzLabelValue(f *testing.F) {
	for _, name := range oddNames {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got := labelValue(text)
		if len(got) > maxLabelBytes || !utf8.ValidString(got) || strings.ContainsAny(got, "\n\x00") || got == labelValue(text+"x") {
			t.Errorf("%q became %q", text, got)
		}
	})
}

// Channels come, go and are counted anew.
func TestChannelCountersNeverFall(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var book channelBook
		now, shown := time.Now(), map[*channelSeries]uint64{}
		for range 20 {
			var channels []Channel
			first, hits := rapid.IntRange(0, 300).Draw(t, "first"), rapid.Uint64Range(0, 9).Draw(t, "hits")
			for i := range rapid.IntRange(0, 150).Draw(t, "channels") {
				channels = append(channels, Channel{ID: fmt.Sprint(first + i), Traffic: Traffic{Hits: hits}})
			}
			now = now.Add(time.Duration(rapid.IntRange(0, 10).Draw(t, "minutes")) * time.Minute)
			book.update(now, channels)
			for series, before := range shown {
				if series.traffic.Hits < before || series.traffic.Hits > before+9*150 {
					t.Fatalf("%d hits after %d", series.traffic.Hits, before)
				}
			}
			shown[&book.others] = book.others.traffic.Hits
			for _, series := range book.listed {
				shown[series] = series.traffic.Hits
			}
			if len(book.listed) > maxListed || len(book.last) > len(channels) {
				t.Fatalf("%d listed and %d remembered", len(book.listed), len(book.last))
			}
		}
	})
}

func TestAChannelKeepsItsPlaceForAWhile(t *testing.T) {
	var book channelBook
	now, key := time.Now(), channelKey{id: "a"}
	for _, hits := range []uint64{5, 8, 2} {
		book.update(now, []Channel{{ID: "a", Viewers: 1, Traffic: Traffic{Hits: hits}}})
	}
	book.update(now.Add(listedFor), nil)
	if got := book.listed[key]; got == nil || got.traffic.Hits != 10 || got.viewers != 0 {
		t.Errorf("got %+v, want 10 hits and no viewer", got)
	}
	if book.update(now.Add(listedFor+time.Second), nil); len(book.listed) != 0 {
		t.Error("it keeps its place for ever")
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
	text := scrape(t)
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
	promtool, text := testenv.Program(t, "promtool"), scrape(t)
	for _, args := range [][]string{{"check", "metrics"}, {"check", "rules", "alerts.yml", panelsAsRules(t)}, {"test", "rules", "alerts_test.yml"}} {
		cmd := exec.CommandContext(t.Context(), promtool, args...)
		cmd.Dir, cmd.Stdin = filepath.Join(testenv.ModuleRoot(t), "packaging", "monitoring"), strings.NewReader(text)
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("promtool %v: %v\n%s", args, err, out)
		}
	}
}
