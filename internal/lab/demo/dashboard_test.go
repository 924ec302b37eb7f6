package demo

import (
	"context"
	"encoding/json"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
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
	for _, scenario := range Scenarios() {
		t.Run(scenario, func(t *testing.T) {
			t.Parallel()
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			cfg, live := Defaults(), make(chan struct{})
			cfg.Scenario, cfg.Admin, cfg.Viewers, cfg.Channels, cfg.Memory = scenario, loopback+":0", 6, 1, 16<<20
			cfg.Log = zerolog.New(logLines(func(line []byte) {
				if found := regexp.MustCompile(`dashboard: (http://[\d.:]+/)`).FindSubmatch(line); found != nil {
					go func(url string) {
						if awaitSaving(ctx, url) {
							close(live)
							cancel()
						}
					}(string(found[1]))
				}
			}))
			if _, err := Run(ctx, cfg); err != nil {
				t.Fatal(err)
			}
			select {
			case <-live:
			default:
				t.Error("the admin port never showed a saving")
			}
		})
	}
}

func awaitSaving(ctx context.Context, url string) bool {
	for ; ctx.Err() == nil; time.Sleep(5 * settleInterval) {
		request, _ := http.NewRequestWithContext(ctx, http.MethodGet, url+"status", nil)
		reply, err := http.DefaultClient.Do(request)
		if err != nil {
			return false
		}
		var s admin.Status
		err = json.NewDecoder(reply.Body).Decode(&s)
		reply.Body.Close()
		if err == nil && len(s.Channels) > 0 && s.BytesWithoutCache > s.BytesFetched {
			return true
		}
	}
	return false
}
