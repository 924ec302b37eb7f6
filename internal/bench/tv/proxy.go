package tv

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"slwcache/internal/bench/measure"
)

const (
	memory    = "2GiB" // more than the largest run broadcasts
	startTime = 30 * time.Second
)

// proxy is a running "slwcache run --rtsp".
type proxy struct {
	url     string
	process *measure.Process
	kill    context.CancelFunc
	ended   context.Context
}

func startProxy(ctx context.Context, program, origin string) (*proxy, error) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	addr := free.Addr().String()
	free.Close()

	p := &proxy{url: "rtsp://" + addr}
	ctx, p.kill = context.WithCancel(ctx)
	p.process = measure.Command(ctx, []string{program, "run", "--rtsp", addr, "--rtsp-origin", origin, "--memory", memory, "--admin", ""})
	if err := p.process.Start(); err != nil {
		p.kill()
		return nil, err
	}
	var end context.CancelCauseFunc
	p.ended, end = context.WithCancelCause(context.Background())
	go func() {
		_, err := p.process.Finish()
		end(cmp.Or(err, errors.New("it ended early")))
	}()
	if err := p.await(addr); err != nil {
		p.stop()
		return nil, fmt.Errorf("start the proxy: %w", err)
	}
	return p, nil
}

func (p *proxy) await(addr string) error {
	for deadline := time.Now().Add(startTime); ; {
		conn, err := net.Dial("tcp", addr)
		if err == nil {
			return conn.Close()
		}
		if time.Now().After(deadline) {
			return err
		}
		if err := wait(p.ended, 20*time.Millisecond); err != nil {
			return err
		}
	}
}

func (p *proxy) stop() {
	p.kill()
	<-p.ended.Done()
}

// cpu is all the time on a core that a stopped proxy took.
func (p *proxy) cpu() time.Duration {
	return p.process.ProcessState.UserTime() + p.process.ProcessState.SystemTime()
}
