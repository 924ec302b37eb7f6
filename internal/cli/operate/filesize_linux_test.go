package operate

import (
	"encoding/json"
	"fmt"
	"net/http/httptest"
	"os/exec"
	"regexp"
	"testing"

	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/lab/hlslab"
	"slwcache/internal/testenv"
	"slwcache/internal/units"
)

// underFileLimit starts the program with a limit on file size, which sh takes in blocks of 512 bytes.
func underFileLimit(t *testing.T, binary string, limit int, args ...string) *clitest.Process {
	t.Helper()
	script := fmt.Sprintf(`ulimit -f %d && exec "$@"`, limit/512)
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, "sh"), append([]string{"-c", script, "sh", binary}, args...)...)
	return clitest.Start(t, cmd, (*exec.Cmd).Start)
}

func TestALimitOnFileSize(t *testing.T) {
	t.Parallel()
	const size, limit = 256 * units.KiB, 8 * units.MiB
	live := hlslab.Still(1, size)
	origin := httptest.NewServer(live)
	t.Cleanup(origin.Close)
	binary := testenv.Binary(t)
	file := writeConfig(t, fmt.Sprintf("admin = '127.0.0.1:0'\nhttp = '127.0.0.1:0'\n[[origin]]\nurl = '%s'", origin.URL))

	t.Run("below the memory", func(t *testing.T) {
		for _, args := range [][]string{{"run"}, {"run", "--check"}} {
			underFileLimit(t, binary, limit, append(args, "--config", file, "--memory", "16MiB")...).Wait().
				WantError(t, cli.ExitUsage, "limit on file size is 8.0 MiB", "16.0 MiB", "ulimit -f", "--memory")
		}
		got := underFileLimit(t, binary, limit, "doctor", "--config", file, "--memory", "16MiB").Wait()
		if got.Exit != cli.ExitFailed || !regexp.MustCompile(`fail +file size .*8.0 MiB.*\n.*ulimit -f`).MatchString(got.Stdout) {
			t.Errorf("got %+v", got)
		}
	})

	t.Run("above the memory", func(t *testing.T) {
		p := underFileLimit(t, binary, limit, "run", "--config", file, "--memory", "4MiB")
		var ports boundPorts
		testenv.Eventually(t, "it serves", func() bool {
			p.WantRunning()
			return json.Unmarshal([]byte(p.Log()), &ports) == nil && ports.HTTP != ""
		})
		const segments = 3 * limit / size
		for n := range segments {
			folder := fmt.Sprintf("/%03d", n)
			bodyOf(t, "http://"+ports.HTTP+folder+"/live.m3u8")
			for range 2 {
				if bodyOf(t, "http://"+ports.HTTP+folder+"/0.ts") != string(live.Segment(folder+"/0.ts")) {
					t.Fatalf("segment %d came wrong", n)
				}
			}
		}
		// Once memory is full, the policy need not keep every channel's first segment.
		if live.Sent.Load() > segments*3/2 {
			t.Errorf("%d fetches for %d segments", live.Sent.Load(), segments)
		}
	})
}
