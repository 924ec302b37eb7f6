package web

import (
	"context"
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/units"
)

const (
	cacheSize = 256 * units.MiB // of each server, while they are compared
	tmpfs     = "/dev/shm"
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
	*measure.Server
	name, addr string
	folder     string // to remove at the end, if not ""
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

// start returns once the cache answers.
func (r *rig) start(ctx context.Context, c contender) (*server, error) {
	s := &server{name: c.name}
	if err := r.launch(ctx, s, c); err != nil {
		s.stop()
		return nil, fmt.Errorf("start %s: %w", c.name, err)
	}
	return s, nil
}

func (r *rig) launch(ctx context.Context, s *server, c contender) (err error) {
	if s.addr, err = measure.FreeAddress(); err != nil {
		return err
	}
	command, err := c.command(s)
	if err != nil {
		return err
	}
	if s.Server, err = measure.Serve(ctx, onCore(r.serverCore, command...), (*exec.Cmd).Start); err != nil {
		return err
	}
	return s.Await(func() error {
		c, err := r.dial(ctx, s)
		if err != nil {
			return err
		}
		defer c.Close()
		return c.get(playlistPath(hitChannel))
	})
}

func (s *server) stop() {
	if s.Server != nil {
		s.Stop()
	}
	if s.folder != "" {
		os.RemoveAll(s.folder)
	}
}
