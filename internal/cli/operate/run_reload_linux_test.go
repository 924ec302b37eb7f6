package operate

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

// service is the built binary under a stand-in for systemd.
type service struct {
	*clitest.Process
	notices *net.UnixConn
	t       *testing.T
}

func startService(t *testing.T, binary string, environ []string, args ...string) *service {
	t.Helper()
	socket := fmt.Sprintf("@slwcache-%d-%s", os.Getpid(), t.Name())
	notices, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: socket})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { notices.Close() })
	cmd := exec.CommandContext(t.Context(), binary, append([]string{"run", "--admin", "127.0.0.1:0"}, args...)...)
	cmd.Env = append([]string{"NOTIFY_SOCKET=" + socket}, environ...)
	return &service{clitest.Start(t, cmd, (*exec.Cmd).Start), notices, t}
}

// expect requires the next notices to start with states, and returns the last.
func (s *service) expect(states ...string) (notice string) {
	s.t.Helper()
	for _, state := range states {
		buffer := make([]byte, 4096)
		_ = s.notices.SetReadDeadline(time.Now().Add(testenv.Patience))
		n, err := s.notices.Read(buffer)
		notice = string(buffer[:n])
		if err != nil || !strings.HasPrefix(notice, state) {
			s.t.Fatalf("want %q, got %q, %v; the log:\n%s", state, notice, err, s.Log())
		}
	}
	return notice
}

func (s *service) reload() (notice string) {
	s.t.Helper()
	s.Signal(syscall.SIGHUP)
	return s.expect("RELOADING=1\nMONOTONIC_USEC=", "READY=1")
}

func (s *service) ports() (ports boundPorts) {
	testenv.Eventually(s.t, "the log names the ports", func() bool {
		for line := range strings.Lines(s.Log()) {
			_ = json.Unmarshal([]byte(line), &ports)
		}
		return ports.Admin != ""
	})
	return ports
}

func (s *service) stop() {
	s.t.Helper()
	s.Signal(syscall.SIGTERM)
	s.expect("STOPPING=1")
	if o := s.Wait(); o.Exit != cli.ExitDone {
		s.t.Errorf("got %+v", o)
	}
}

func rewrite(t *testing.T, path, format string, args ...any) {
	t.Helper()
	if err := os.WriteFile(path, fmt.Appendf(nil, format, args...), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestSIGHUP(t *testing.T) {
	t.Parallel()
	binary := testenv.Binary(t)
	for name, test := range map[string]func(*testing.T, string){
		"a proxy": hangUpOnAProxy, "no config": hangUpWithNoConfig, "while starting": hangUpWhileStarting,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, binary)
		})
	}
}

func hangUpOnAProxy(t *testing.T, binary string) {
	origin := liveOrigin(t)
	const text = "http = '127.0.0.1:0'\n%s\n[[origin]]\nurl = '%s'\nignore_query = ['token']\n%s\n"
	config := clitest.File(t, "slwcache.toml", fmt.Sprintf(text, "memory = '1GiB'", origin.URL, ""))
	s := startService(t, binary, []string{"SLWCACHE_CONFIG=" + config, "SLWCACHE_MEMORY=8MiB"})
	s.expect("READY=1")
	ports := s.ports()
	before := watchWithTokens(t, ports)
	status := func() admin.Status {
		return clitest.ResultOf[admin.Status](t, slwcache(t, "status", "--admin", ports.Admin, "--json"))
	}

	names := fmt.Sprintf("[channel_names]\n%q = 'News'", before.Channels[0].ID)
	rewrite(t, config, text, "memory = '2GiB'\npolicy = 'lru'\nlog_level = 'error'", origin.URL, names)
	s.reload()
	got := status()
	if got.Reloads != 1 || got.Channels[0].Name != "News" || fmt.Sprint(got.RestartNeeded) != "[policy]" || got.MemoryLimit != 8<<20 || got.MemoryUsed < before.MemoryUsed {
		t.Errorf("got %+v", got)
	}

	rewrite(t, config, text, "pass_through = true\nmemroy = '1GiB'", origin.URL, "")
	mistake := config + `:3: unknown key "memroy"`
	notice := s.reload()
	if got := status(); got.Reloads != 1 || got.PassThrough || got.Channels[0].Name != "News" || !strings.HasPrefix(got.ReloadError, mistake) || !strings.Contains(notice, mistake) {
		t.Errorf("got %+v, and %q", got, notice)
	}
	bodyOf(t, "http://"+ports.HTTP+"/channel1/0.ts")
	testenv.Eventually(t, "the segment is served again", func() bool { return status().Requests == 4 })
	if got := status(); got.Misses != 1 {
		t.Errorf("the cache was lost: %+v", got)
	}
	s.stop()
	if !strings.Contains(s.Log(), "memroy") || strings.Contains(s.Log(), "stopped") {
		t.Errorf("want errors alone after the first reload, got\n%s", s.Log())
	}
}

var idleProxy = []string{"--http", "127.0.0.1:0", "--origin", "http://127.0.0.1:1", "--memory", "8MiB"}

func hangUpWithNoConfig(t *testing.T, binary string) {
	const first, second = "the-first-token-of-two", "the-second-token-of-two"
	token := clitest.File(t, "slwcache.toml", first)
	s := startService(t, binary, []string{"SLWCACHE_ADMIN_TOKEN_FILE=" + token}, idleProxy...)
	s.expect("READY=1")
	for _, text := range []string{second, ""} { // an empty file is refused
		rewrite(t, token, "%s", text)
		s.reload()
		for given, want := range map[string]int{first: cli.ExitFailed, second: cli.ExitDone} {
			if o := slwcache(t, "status", "--admin", s.ports().Admin, "--admin-token-file", clitest.File(t, "slwcache.toml", given)); o.Exit != want {
				t.Errorf("with %s: %+v", given, o)
			}
		}
	}
	s.stop()
}

func hangUpWhileStarting(t *testing.T, binary string) {
	asked, signalled := make(chan bool, 1), make(chan bool)
	guide := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		asked <- true
		<-signalled
		_, _ = io.WriteString(w, "<tv/>")
	}))
	t.Cleanup(guide.Close)
	s := startService(t, binary, []string{"SLWCACHE_GUIDE=" + guide.URL}, idleProxy...)
	testenv.Eventually(t, "the guide is asked for", func() bool {
		s.WantRunning()
		return len(asked) > 0
	})
	<-asked
	s.Signal(syscall.SIGHUP)
	close(signalled)
	s.expect("READY=1", "RELOADING=1", "READY=1")
	s.stop()
}

func hangUpOnALAN(t *testing.T, s *clitest.Site) {
	config := clitest.File(t, "slwcache.toml", "lan = '"+lab.LANInterface+"'")
	running := s.Start("run", "--config", config, "--memory", "16MiB")
	testenv.Eventually(t, "the gateway answers", func() bool { return s.Start("status").Wait().Exit == cli.ExitDone })
	viewers := s.Watch(1, clitest.Endless)
	viewers.AwaitCached()
	testenv.Eventually(t, "the channel is listed", func() bool { return len(s.Status().Channels) > 0 })

	rewrite(t, config, "lan = 'none0'")
	running.Signal(syscall.SIGHUP)
	testenv.Eventually(t, "the reload is refused", func() bool { return strings.HasPrefix(s.Status().ReloadError, config+":1: lan: ") })
	rewrite(t, config, "lan = [%q]\n[channel_names]\n%s = 'News'", lab.LANInterface, s.Status().Channels[0].ID[:8])
	running.Signal(syscall.SIGHUP)
	testenv.Eventually(t, "the channel has its name", func() bool { return s.Status().Channels[0].Name == "News" })
	viewers.AwaitCached()
	viewers.Stop()
}
