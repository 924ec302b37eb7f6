package operate

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
)

func writeConfig(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "slwcache.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestTheStatusHintMendsASplitCache(t *testing.T) {
	t.Parallel()
	origin := liveOrigin(t)

	split := runProxy(t, "--http", "127.0.0.1:0", "--origin", origin.URL)
	if s := watchWithTokens(t, split); s.Datapath != "none" || s.Misses != 3 || s.Channels[0].Protocol != "hls" {
		t.Errorf("got %+v", s)
	}
	table := slwcache(t, "status", "--admin", split.Admin).Stdout
	hint := regexp.MustCompile(`ignore_query = .*`).FindString(table)
	config := clitest.File(t, "slwcache.toml", fmt.Sprintf("http = '127.0.0.1:0'\nmemory = '1GiB'\n[[origin]]\nurl = '%s'\n%s\n", origin.URL, hint))

	for _, args := range [][]string{{"--config", config}, {"--http", "127.0.0.1:0", "--origin", origin.URL, "--ignore-query", "a,token"}} {
		s := watchWithTokens(t, runProxy(t, append(args, "--memory", "8MiB")...))
		if s.Misses != 1 || len(s.HTTP.Tokens) != 0 || s.MemoryLimit != 8<<20 {
			t.Errorf("%v: got %+v, after %s", args, s, table)
		}
	}
}

func TestHTTPStatusKeepsNetworkTextAsText(t *testing.T) {
	const hostile = "\x1b[2J\"]\nadmin = \"\\\u202e"
	var out bytes.Buffer
	writeStatus(&out, admin.Status{
		Channels: []admin.Channel{{ID: hostile, Protocol: admin.DASH, Class: "B"}},
		HTTP:     &admin.HTTP{Passed: map[string]uint64{"key": 7}, Tokens: []admin.Token{{Host: hostile, Name: hostile, Intercepted: true}}},
	})
	text := out.String()
	if strings.ContainsAny(text, "\x1b\u202e") || !strings.Contains(text, "dash on demand, class B") || !regexp.MustCompile(`\nkey +7\n`).MatchString(text) {
		t.Errorf("got %q", text)
	}
	var pasted struct {
		Intercepted []struct {
			Host  string
			Names []string `toml:"ignore_query"`
		}
	}
	_, hint, _ := strings.Cut(text, "add to the config:")
	if err := toml.Unmarshal([]byte(hint), &pasted); err != nil || fmt.Sprint(pasted.Intercepted) != "[{"+hostile+" ["+hostile+"]}]" {
		t.Errorf("got %q, %v", pasted, err)
	}
}

func TestHTTPUsage(t *testing.T) {
	const proxy = "run --check --http 127.0.0.1:1 --origin http://127.0.0.1:2 "
	if o := slwcache(t, strings.Fields(proxy+"--memory 64GiB --json")...); !clitest.ResultOf[map[string]bool](t, o)["valid"] {
		t.Errorf("got %+v", o)
	}
	slwcache(t, "run", "--check", "--config", clitest.File(t, "slwcache.toml", "\nmemroy = 1")).WantError(t, cli.ExitUsage, "slwcache.toml:2:", `"memory"`)
	program.Refuses(t, "", map[string]string{
		"run --check --http :1":                             "--http: needs --origin",
		"run --check --origin http://127.0.0.1:2":           "--origin: needs --http",
		"run --check --http :1 --origin http://127.0.0.1:1": "--origin: it points back",
		"run --check --lan none0 --ignore-query a":          "--ignore-query: needs --origin",
		"run --check --lan none0 --lan-memory 1MiB":         "--lan-memory: has a meaning only",
		"run --check --lan none0 --memory 5GiB":             "--memory: 5.0 GiB is more than the kernel",
		"run --check --config none.toml":                    "--config: open none.toml",
		proxy + "--intercept-http":                          "--intercept-http: needs --lan",
		proxy + "--datapath user":                           "--datapath: needs --lan",
		proxy + "--origin http://127.0.0.1:3":               "several origins go in a --config file",
		proxy + "--tls-key k":                               "--tls-key: needs --tls-cert",
		proxy + "--memory 512":                              "--memory: 512 B is too little",
	})
}
