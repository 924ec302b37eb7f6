package packaging

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"slwcache/internal/admin"
	"slwcache/internal/lab"
	"slwcache/internal/lab/hlslab"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/testenv"
)

const (
	nobody   = 65534 // stands for the unit's user and group
	viewers  = 4
	patience = testenv.Patience

	lanConfig = `lan = ["` + lab.LANInterface + `"]
datapath = "kernel"
intercept_http = true
`
	proxyConfig = `http = "127.0.0.1:443"
tls_cert = "tls.pem"
tls_key = "tls.key"
rtsp = "127.0.0.1:554"
rtsp_origin = "rtsp://127.0.0.1:8554"
cluster = "127.0.0.1:7946"
cluster_key_file = "cluster.key"
[[origin]]
url = "http://127.0.0.1:8000"
`
)

// install returns a folder with the program, and keys that are kept as the manual says.
func install(t *testing.T) (dir string) {
	t.Helper()
	dir = filepath.Dir(testenv.Binary(t))
	in := func(name string) string { return filepath.Join(dir, name) }
	output(t, "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc",
		"-subj", "/CN=localhost", "-keyout", in("tls.key"), "-out", in("tls.pem"))
	key := make([]byte, 32)
	_, _ = rand.Read(key) // it never fails
	check(t, os.WriteFile(in("cluster.key"), []byte(base64.StdEncoding.EncodeToString(key)), 0o600))
	check(t, os.WriteFile(in("slwcache.toml"), nil, 0o600))
	check(t, os.WriteFile(in("trace"), nil, 0o600))
	for name, mode := range map[string]os.FileMode{
		".": 0o750, "slwcache": 0o750, "slwcache.toml": 0o640, "tls.key": 0o640, "tls.pem": 0o640, "cluster.key": 0o640, "trace": 0o660,
	} {
		check(t, os.Chown(in(name), 0, nobody))
		check(t, os.Chmod(in(name), mode))
	}
	return dir
}

// service is the unit's ExecStart on the gateway of a new campus, as systemd would run it but for the sandbox.
type service struct {
	*testing.T
	*lab.Campus
	paths  *strings.Replacer // from the unit's to the test's
	cmd    *exec.Cmd
	log    strings.Builder // read only once it has ended
	ended  chan struct{}
	notify *net.UnixConn
}

func start(t *testing.T, dir, config string, capabilities []string, wrapper ...string) *service {
	t.Helper()
	campus, err := lab.NewCampus(lab.CampusConfig{Viewers: viewers, Sources: 1})
	check(t, err)
	t.Cleanup(func() { campus.Close() })
	s := &service{T: t, Campus: campus, ended: make(chan struct{})}
	const socket = "@notify" // abstract, and so the namespace's own
	check(t, s.Gateway.Do(func() (err error) {
		s.notify, err = net.ListenUnixgram("unixgram", &net.UnixAddr{Name: socket})
		return err
	}))
	check(t, os.WriteFile(filepath.Join(dir, "slwcache.toml"), []byte(config), 0))

	id, set := strconv.Itoa(nobody), "-all"
	for _, capability := range capabilities {
		set += ",+" + strings.ToLower(strings.TrimPrefix(capability, "CAP_"))
	}
	s.paths = strings.NewReplacer(filepath.Dir(installedPath), dir, "/etc/slwcache", dir)
	command := s.paths.Replace(settings(t, "ExecStart")[0])
	s.cmd = exec.Command(testenv.Program(t, "setpriv"), slices.Concat([]string{
		"--reuid", id, "--regid", id, "--clear-groups", "--no-new-privs", "--pdeathsig", "keep",
		"--bounding-set", set, "--inh-caps", set, "--ambient-caps", set,
	}, wrapper, strings.Fields(command))...)
	s.cmd.Dir, s.cmd.Stderr = "/", &s.log
	s.cmd.Env = append(captures("^Environment=(.*)", read(t, unitFile)), "NOTIFY_SOCKET="+socket)
	check(t, s.Gateway.Start(s.cmd))
	go func() {
		_ = s.cmd.Wait() // the exit status says it all
		close(s.ended)
		s.notify.Close()
	}()
	t.Cleanup(func() {
		_ = s.cmd.Process.Kill() // it may have ended already
		<-s.ended
		if t.Failed() {
			t.Log(&s.log)
		}
	})
	return s
}

// ready reports whether the gateway tells systemd so before it ends.
func (s *service) ready() bool {
	_ = s.notify.SetReadDeadline(time.Now().Add(patience)) // fails if it has ended, as the read then does
	for message := make([]byte, 4096); ; {
		n, err := s.notify.Read(message)
		if err != nil || strings.Contains(string(message[:n]), "READY=1") {
			return err == nil
		}
	}
}

// reload runs the unit's commands until one fails, as "systemctl reload" does.
func (s *service) reload() error {
	script := s.paths.Replace(strings.Join(settings(s.T, "ExecReload"), " && "))
	cmd := exec.CommandContext(s.Context(), "/bin/sh", "-c", script)
	cmd.Env = []string{"MAINPID=" + strconv.Itoa(s.cmd.Process.Pid)}
	return cmd.Run()
}

func (s *service) exit() int {
	s.Helper()
	select {
	case <-s.ended:
	case <-time.After(patience):
		s.Fatal("the gateway does not end")
	}
	return s.cmd.ProcessState.ExitCode()
}

func (s *service) status() (status admin.Status) {
	s.Helper()
	text, err := s.Gateway.Get(s.Context(), "http://"+admin.DefaultAddress+"/status")
	check(s.T, err)
	check(s.T, json.Unmarshal(text, &status))
	return status
}

// serve plays PPSPP, and HLS on port 80, until the uplink has carried at most half of each.
func (s *service) serve() {
	s.Helper()
	show := lab.Show{Viewers: viewers, Channels: 1, Duration: lab.MaxDuration, LagLength: time.Second, Seed: 1, Patience: patience}
	swarm, err := ppspplab.NewAudience(show)
	check(s.T, err)
	web, err := hlslab.NewAudience(show)
	check(s.T, err)
	origin, err := hlslab.StartOn(s.WAN.Listen, lab.OriginAt(80))
	check(s.T, err)
	defer origin.Close()
	origin.Mount("", web.Origin())

	ctx, stop := context.WithCancel(s.Context())
	playing, ctx := errgroup.WithContext(ctx)
	playing.Go(func() error { return swarm.RunOn(ctx, s.Campus) })
	playing.Go(func() error { return web.RunAcross(ctx, []lab.Way{{Base: origin.URL(), Dial: s.LAN.Dial}}) })
	defer func() {
		stop()
		if err := playing.Wait(); !errors.Is(err, context.Canceled) || swarm.Total().Corrupt+web.Total().Corrupt > 0 || s.Failed() {
			s.Errorf("%v, with PPSPP %+v and HLS %+v", err, swarm.Total(), web.Total())
		}
	}()
	testenv.Eventually(s, "half is saved, with 100 kernel hits", func() bool {
		return swarm.Total().Saved() >= 0.5 && web.Total().Saved() >= 0.5 && s.status().KernelHits >= 100
	})
}

func TestTheService(t *testing.T) {
	testenv.Root(t)
	dir, capabilities := install(t), words(t, "AmbientCapabilities")

	t.Run("serves from the kernel and intercepts within the unit's limits", func(t *testing.T) {
		trace := filepath.Join(dir, "trace")
		s := start(t, dir, lanConfig+proxyConfig, capabilities, testenv.Program(t, "strace"), "--daemonize", "-fqq", "-o", trace)
		if !s.ready() {
			t.Fatal("the gateway did not start")
		}
		s.serve()
		check(t, s.reload())
		if !s.ready() || s.status().Reloads != 1 {
			t.Fatal("the gateway did not reload")
		}
		check(t, s.cmd.Process.Signal(syscall.SIGTERM))
		if status := s.exit(); status != 0 {
			t.Errorf("the gateway stopped with status %d", status)
		}
		checkTrace(t, read(t, trace))
	})
	for i, capability := range capabilities {
		t.Run("needs "+capability, func(t *testing.T) {
			s := start(t, dir, lanConfig+proxyConfig, slices.Delete(slices.Clone(capabilities), i, i+1))
			if s.ready() {
				t.Fatal("the gateway starts without it")
			}
			if status := s.exit(); status != 1 {
				t.Errorf("exit status %d, want 1", status)
			}
			t.Log(&s.log)
		})
	}
	t.Run("needs one capability with no LAN", func(t *testing.T) {
		if !start(t, dir, proxyConfig, []string{"CAP_NET_BIND_SERVICE"}).ready() {
			t.Error("the gateway did not start")
		}
	})
	t.Run("a reload of a bad file fails, and the status says why", func(t *testing.T) {
		s := start(t, dir, proxyConfig, capabilities)
		if !s.ready() {
			t.Fatal("the gateway did not start")
		}
		check(t, os.WriteFile(filepath.Join(dir, "slwcache.toml"), []byte("memry = 1\n"), 0))
		if s.reload() == nil {
			t.Error("the reload succeeded")
		}
		if !s.ready() || !strings.Contains(s.status().ReloadError, "memry") {
			t.Error("the gateway has not heard of it, so no alert would fire")
		}
	})
	t.Run("is restarted after a crash", func(t *testing.T) {
		s := start(t, dir, proxyConfig, capabilities)
		if !s.ready() {
			t.Fatal("the gateway did not start")
		}
		check(t, s.cmd.Process.Signal(syscall.SIGQUIT)) // Go's runtime ends as after a panic
		if status := s.exit(); status == 0 || slices.Contains(words(t, "RestartPreventExitStatus"), strconv.Itoa(status)) {
			t.Errorf("after exit status %d it stays down", status)
		}
	})
	t.Run("is not restarted for wrong settings", func(t *testing.T) {
		status := start(t, dir, "memry = 1\n", capabilities).exit()
		if final := words(t, "RestartPreventExitStatus"); !slices.Contains(final, strconv.Itoa(status)) {
			t.Errorf("exit status %d, want one of %v", status, final)
		}
	})
}
