package web

import (
	"context"
	_ "embed"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/units"
)

const (
	cacheSize = 256 * units.MiB // of each server, while they are compared
	ours      = "slwcache"
	tmpfs     = "/dev/shm"
)

//go:embed nginx.conf
var nginxConfig string

// contender is a cache, and how to start it on a server's address.
type contender struct {
	name    string
	command func(s *server, addr string) ([]string, error)
}

// server is a running cache.
type server struct {
	*measure.Server
	name   string
	folder string // to remove at the end, if not ""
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
	return contender{ours, func(_ *server, addr string) ([]string, error) {
		return []string{
			r.Program, "run", "--http", addr, "--origin", r.origin.URL(),
			"--memory", units.ExactSize(memory), "--admin", "",
		}, nil
	}}
}

func (r *rig) nginx(s *server, addr string) (command []string, err error) {
	if s.folder, err = os.MkdirTemp(tmpfs, "slwcache-bench-"); err != nil {
		return nil, err
	}
	config := strings.NewReplacer("LISTEN", addr, "ORIGIN", r.origin.Addr, "SIZE", strconv.FormatInt(cacheSize, 10)).Replace(nginxConfig)
	if os.Geteuid() == 0 {
		config = "user root;\n" + config // as nobody, its worker could not enter the folder
	}
	file := filepath.Join(s.folder, "nginx.conf")
	return []string{r.Nginx, "-p", s.folder, "-c", file, "-e", "stderr"}, os.WriteFile(file, []byte(config), 0o600)
}

func (r *rig) varnish(s *server, addr string) (command []string, err error) {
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
		"-a", addr, "-b", r.origin.Addr, "-s", fmt.Sprintf("malloc,%d", cacheSize),
		"-p", "thread_pools=1", "-p", fmt.Sprintf("thread_pool_min=%d", min(max(r.Connections, r.Waiters)+100, 5000)),
	}, nil
}

func onCore(core int, command ...string) []string {
	return append([]string{"taskset", "-c", strconv.Itoa(core)}, command...)
}

// start returns once the cache answers.
func (r *rig) start(ctx context.Context, c contender) (s *server, err error) {
	s = &server{name: c.name}
	pinned := func(addr string) ([]string, error) {
		command, err := c.command(s, addr)
		return onCore(r.serverCore, command...), err
	}
	s.Server, err = measure.ServeOnLoopback(ctx, pinned, func(addr string) error {
		c, err := r.dial(ctx, addr)
		if err != nil {
			return err
		}
		defer c.Close()
		return c.get(playlistPath(hitChannel))
	})
	if err != nil {
		s.stop()
		return nil, fmt.Errorf("start %s: %w", c.name, err)
	}
	return s, nil
}

func (s *server) stop() {
	if s.Server != nil {
		s.Stop()
	}
	if s.folder != "" {
		os.RemoveAll(s.folder)
	}
}
