package web

import (
	"context"
	_ "embed"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"slwcache/internal/bench/measure"
	"slwcache/internal/units"
)

const (
	cacheSize = 256 * units.MiB // of each server, while they are compared
	tmpfs     = "/dev/shm"
	stopTime  = 10 * time.Second // before a server that ignores SIGTERM is killed
)

//go:embed nginx.conf
var nginxConfig string

// contender is a cache, and how to start it on a server's address.
type contender struct {
	name    string
	command func(*server) ([]string, error)
}

// server is a running cache.
type server struct {
	name, addr string
	pid        int
	folder     string // to remove at the end, if not ""
	cancel     context.CancelFunc
	ended      chan struct{}
	failure    error // set once ended
}

func (r *rig) contenders() []contender {
	all := []contender{r.slwcache(cacheSize)}
	if r.Nginx != "" {
		all = append(all, contender{"nginx", r.nginx})
	}
	if r.Varnish != "" {
		all = append(all, contender{"varnish", r.varnish})
	}
	return all
}

func (r *rig) slwcache(memory int64) contender {
	return contender{"slwcache", func(s *server) ([]string, error) {
		return []string{
			r.Program, "run", "--http", s.addr, "--origin", "http://" + r.origin.addr,
			"--memory", units.ExactSize(memory), "--admin", "",
		}, nil
	}}
}

func (r *rig) nginx(s *server) (command []string, err error) {
	if s.folder, err = os.MkdirTemp(tmpfs, "slwcache-bench-"); err != nil {
		return nil, err
	}
	config := strings.NewReplacer("LISTEN", s.addr, "ORIGIN", r.origin.addr, "SIZE", strconv.FormatInt(cacheSize, 10)).Replace(nginxConfig)
	if os.Geteuid() == 0 {
		config = "user root;\n" + config // as nobody, its worker could not enter the folder
	}
	file := filepath.Join(s.folder, "nginx.conf")
	return []string{r.Nginx, "-p", s.folder, "-c", file, "-e", "stderr"}, os.WriteFile(file, []byte(config), 0o600)
}

func (r *rig) varnish(s *server) (command []string, err error) {
	// Its log should be in memory, but lies beside compiled code, which tmpfs is often mounted to refuse.
	parent := tmpfs
	if !allowsPrograms(tmpfs) {
		parent = r.dir
		r.Log.Warn().Msg(tmpfs + " is mounted noexec, so Varnish logs to a slower place; set TMPDIR to a tmpfs that is not")
	}
	if s.folder, err = os.MkdirTemp(parent, "slwcache-bench-"); err != nil {
		return nil, err
	}
	return []string{
		r.Varnish, "-F", "-j", "none", "-T", "none", "-n", s.folder,
		"-a", s.addr, "-b", r.origin.addr, "-s", fmt.Sprintf("malloc,%d", cacheSize),
		"-p", "thread_pools=1", "-p", fmt.Sprintf("thread_pool_min=%d", min(max(r.Connections, r.Waiters)+100, 5000)),
	}, nil
}

func onCore(core int, command ...string) []string {
	return append([]string{"taskset", "-c", strconv.Itoa(core)}, command...)
}

func freeAddress() (string, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return l.Addr().String(), l.Close()
}

// start returns once the cache answers.
func (r *rig) start(ctx context.Context, c contender) (*server, error) {
	s := &server{name: c.name}
	err := r.launch(ctx, s, c)
	if err == nil {
		err = r.await(ctx, s)
	}
	if err != nil {
		s.stop()
		return nil, fmt.Errorf("start %s: %w", c.name, err)
	}
	return s, nil
}

func (r *rig) launch(ctx context.Context, s *server, c contender) (err error) {
	if s.addr, err = freeAddress(); err != nil {
		return err
	}
	command, err := c.command(s)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	p := measure.Command(ctx, onCore(r.serverCore, command...))
	p.Cancel = func() error { return p.Process.Signal(syscall.SIGTERM) } // so that it ends its workers
	p.WaitDelay = stopTime
	if err := p.Start(); err != nil {
		cancel()
		return err
	}
	s.pid, s.cancel, s.ended = p.Process.Pid, cancel, make(chan struct{})
	go func() {
		defer close(s.ended)
		if _, s.failure = p.Finish(); s.failure == nil {
			s.failure = fmt.Errorf("%s ended early", command[0])
		}
	}()
	return nil
}

func (r *rig) await(ctx context.Context, s *server) error {
	for deadline := time.Now().Add(patience); ; {
		c, err := r.dial(ctx, s)
		if err == nil {
			defer c.Close()
			return c.get(playlistPath(hitChannel))
		}
		if time.Now().After(deadline) {
			return err
		}
		select {
		case <-s.ended:
			return s.failure
		case <-time.After(20 * time.Millisecond):
		}
	}
}

func (s *server) stop() {
	if s.cancel != nil {
		s.cancel()
		<-s.ended
	}
	if s.folder != "" {
		os.RemoveAll(s.folder)
	}
}
