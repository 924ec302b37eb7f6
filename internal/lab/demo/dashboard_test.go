package demo

import (
	"net/netip"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/testenv"
)

func TestTakenAdminPort(t *testing.T) {
	first, err := openAdmin(AdminAuto, loopback+":0")
	if err != nil {
		t.Fatal(err)
	}
	defer first.Close()
	taken := first.Addr().String()
	second, err := openAdmin(AdminAuto, taken)
	if err != nil {
		t.Fatalf("no free port in place of the usual one: %v", err)
	}
	defer second.Close()

	cfg := Defaults()
	for address, want := range map[string]string{taken: "is in use", "0.0.0.0:0": "not on loopback", "9480": "--admin"} {
		cfg.Admin = address
		if _, err := Run(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", address, err, want)
		}
	}
}

type logLines func(line []byte)

func (f logLines) Write(line []byte) (int, error) {
	f(line)
	return len(line), nil
}

func TestEveryScenarioIsLiveAtTheAddressItLogs(t *testing.T) {
	t.Parallel()
	tests := map[string]func(*testing.T){}
	for _, scenario := range Scenarios() {
		tests[scenario] = func(t *testing.T) {
			var logged atomic.Pointer[admin.Client]
			cfg := smallConfig(6, 1, testenv.Patience)
			cfg.Scenario, cfg.Admin, cfg.Memory, cfg.lagLength = scenario, loopback+":0", 16<<20, time.Second
			cfg.Log = zerolog.New(logLines(func(line []byte) {
				if found := regexp.MustCompile(`dashboard: http://([\d.:]+)/`).FindSubmatch(line); found != nil {
					logged.Store(&admin.Client{Address: netip.MustParseAddrPort(string(found[1]))})
				}
			}))
			var running sync.WaitGroup
			t.Cleanup(running.Wait)
			running.Go(func() {
				if _, err := Run(t.Context(), cfg); err != nil {
					t.Error(err)
				}
			})
			testenv.Eventually(t, "the address is logged", func() bool { return logged.Load() != nil })
			testenv.Eventually(t, "the admin port shows a saving", func() bool {
				s, err := logged.Load().Status(t.Context())
				return err == nil && len(s.Channels) > 0 && s.BytesWithoutCache > s.BytesFetched
			})
		}
	}
	testenv.Together(t, len(tests), tests)
}
