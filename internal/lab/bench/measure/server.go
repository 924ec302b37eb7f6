package measure

import (
	"cmp"
	"context"
	"errors"
	"net"
	"os/exec"
	"time"

	"slwcache/internal/pause"
)

const startTime = 30 * time.Second

// Server is a program that runs until it is stopped.
type Server struct {
	PID   int
	stop  context.CancelFunc
	ended context.Context
}

// Serve starts a server with start, which is (*exec.Cmd).Start or the like.
func Serve(ctx context.Context, command []string, start func(*exec.Cmd) error) (*Server, error) {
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
		_, err := p.Finish()
		end(cmp.Or(err, errors.New(command[0]+" ended early")))
	}()
	return &Server{PID: p.Process.Pid, stop: stop, ended: ended}, nil
}

// Await returns once ready succeeds. If it never does, the server is stopped.
func (s *Server) Await(ready func() error) error {
	for deadline := time.Now().Add(startTime); ; {
		err := ready()
		if err == nil {
			return nil
		}
		if time.Now().After(deadline) || !pause.For(s.ended, 20*time.Millisecond) {
			err = cmp.Or(s.Err(), err)
			s.Stop()
			return err
		}
	}
}

// Err says why the server has ended, and is nil while it runs.
func (s *Server) Err() error { return context.Cause(s.ended) }

// Stop returns once the server has ended.
func (s *Server) Stop() {
	s.stop()
	<-s.ended.Done()
}

// FreeAddress returns an address on loopback that nothing listens on.
func FreeAddress() (string, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return l.Addr().String(), l.Close()
}
