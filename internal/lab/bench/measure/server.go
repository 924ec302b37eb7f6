package measure

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/doctor"
	"slwcache/internal/lab"
	"slwcache/internal/pause"
	"slwcache/internal/units"
)

const startTime = 30 * time.Second

// Server is a program that runs until it is stopped.
type Server struct {
	PID   int
	Addr  string // if ServeOnLoopback started it
	stop  context.CancelFunc
	ended context.Context
}

// serve starts a server, and returns once ready succeeds.
func serve(ctx context.Context, command []string, start func(*exec.Cmd) error, ready func() error) (*Server, error) {
	ctx, stop := context.WithCancel(ctx)
	p := Command(ctx, command)
	p.Stdout = p.Stderr // some say there why they fail
	p.EndGently()
	if err := start(p.Cmd); err != nil {
		stop()
		return nil, err
	}
	ended, end := context.WithCancelCause(context.Background())
	go func() {
		_, _, err := p.Finish()
		end(cmp.Or(err, errors.New(command[0]+" ended early")))
	}()
	s := &Server{PID: p.Process.Pid, stop: stop, ended: ended}
	var objection error
	answers := func() bool {
		objection = ready()
		return objection == nil
	}
	if pause.Until(ended, 20*time.Millisecond, startTime, answers) != nil {
		defer s.Stop()
		return nil, cmp.Or(s.Err(), objection)
	}
	return s, nil
}

// Err says why the server has ended, and is nil while it runs.
func (s *Server) Err() error { return context.Cause(s.ended) }

// Stop returns once the server has ended.
func (s *Server) Stop() {
	s.stop()
	<-s.ended.Done()
}

// ServeOnLoopback starts the command that is made for a free address, and
// returns once ready succeeds with that address.
func ServeOnLoopback(ctx context.Context, command func(addr string) ([]string, error), ready func(addr string) error) (*Server, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	addr := l.Addr().String()
	args, err := command(addr)
	if err = errors.Join(err, l.Close()); err != nil {
		return nil, err
	}
	s, err := serve(ctx, args, (*exec.Cmd).Start, func() error { return ready(addr) })
	if err == nil {
		s.Addr = addr
	}
	return s, err
}

// ServeIn starts a command in a namespace, and returns once an address there takes connections.
func ServeIn(ctx context.Context, namespace *lab.Namespace, command []string, addr string) (*Server, error) {
	return serve(ctx, command, namespace.Start, func() error {
		conn, err := namespace.Dial(ctx, "tcp", addr)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// MemoryLimit is the most that a proxy may have resident with a --memory.
func MemoryLimit(memory int64) int64 { return memory + memory/doctor.SlackDivisor + doctor.Headroom }

// Gateway is a running "slwcache run" on a campus.
type Gateway struct {
	*Server
	namespace *lab.Namespace
}

// StartGateway runs a program on a campus's LAN, and returns once its admin port answers.
func StartGateway(ctx context.Context, campus *lab.Campus, program, datapath string, memory int64, flags ...string) (_ *Gateway, err error) {
	g := &Gateway{namespace: campus.Gateway}
	command := []string{program, "run", "--lan", lab.LANInterface, "--datapath", datapath, "--memory", units.ExactSize(memory), "--log-level", "error"}
	g.Server, err = serve(ctx, append(command, flags...), campus.Gateway.Start, func() error {
		_, err := g.Status(ctx)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("start the gateway: %w", err)
	}
	return g, nil
}

// Get returns a page of the admin port.
func (g *Gateway) Get(ctx context.Context, path string) ([]byte, error) {
	return g.namespace.Get(ctx, "http://"+admin.DefaultAddress+path)
}

// Status returns what "slwcache status" shows.
func (g *Gateway) Status(ctx context.Context) (s admin.Status, err error) {
	text, err := g.Get(ctx, "/status")
	if err == nil {
		err = json.Unmarshal(text, &s)
	}
	if err != nil {
		return s, fmt.Errorf("read the gateway's status: %w", err)
	}
	return s, nil
}
