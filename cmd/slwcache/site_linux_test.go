package main

import (
	"bytes"
	"context"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/lab"
	"slwcache/internal/lab/ppspplab"
)

const (
	siteViewers   = 8
	piecesASecond = 48 * siteViewers // to all viewers, at most
	sitePatience  = 30 * time.Second
)

// site is a campus of its own for one test, with slwcache installed on the gateway.
type site struct {
	*lab.Campus
	t        *testing.T
	binary   string
	datapath string
	user     *syscall.Credential // nil: root
}

func newSite(t *testing.T, binary, datapath string) *site {
	t.Helper()
	campus, err := lab.NewCampus(lab.CampusConfig{Viewers: siteViewers, Sources: 1})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { campus.Close() })
	return &site{Campus: campus, t: t, binary: binary, datapath: datapath}
}

// await polls until done holds.
func (s *site) await(what string, done func() bool) {
	s.t.Helper()
	for start := time.Now(); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Since(start) > sitePatience {
			s.t.Fatalf("waited in vain until %s", what)
		}
	}
}

// process is slwcache running on the gateway.
type process struct {
	t     *testing.T
	cmd   *exec.Cmd
	ended chan struct{}
	left  outcome // set before ended closes
}

func (s *site) start(args ...string) *process {
	s.t.Helper()
	var stdout, stderr bytes.Buffer
	p := &process{t: s.t, cmd: exec.CommandContext(s.t.Context(), s.binary, args...), ended: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = &stdout, &stderr
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Credential: s.user}
	if err := s.Gateway.Start(p.cmd); err != nil {
		s.t.Fatal(err)
	}
	go func() {
		defer close(p.ended)
		_ = p.cmd.Wait() // the exit status says it all
		p.left = outcome{p.cmd.ProcessState.ExitCode(), stdout.String(), stderr.String()}
	}()
	s.t.Cleanup(func() {
		<-p.ended
		if s.t.Failed() && args[0] == "run" {
			s.t.Logf("slwcache %s: %+v", strings.Join(args, " "), p.left)
		}
	})
	return p
}

func (p *process) signal(signal syscall.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(signal); err != nil {
		p.t.Fatal(err)
	}
}

func (p *process) wait() outcome {
	p.t.Helper()
	select {
	case <-p.ended:
	case <-time.After(sitePatience):
		p.t.Fatalf("%s does not end", p.cmd)
	}
	return p.left
}

// run starts a gateway and waits until it answers.
func (s *site) run(flags ...string) *process {
	s.t.Helper()
	p := s.start(append([]string{"run", "--lan", lab.LANInterface, "--datapath", s.datapath, "--memory", "16MiB"}, flags...)...)
	s.await("the gateway answers", func() bool {
		select {
		case <-p.ended:
			s.t.Fatal("the gateway has ended")
		default:
		}
		return s.start("status").wait().exit == exitDone
	})
	return p
}

func (s *site) status() admin.Status {
	s.t.Helper()
	return resultOf[admin.Status](s.t, s.start("status", "--json").wait())
}

// screening is one channel being watched by all of a site's viewers.
type screening struct {
	*ppspplab.Audience
	site *site
	wait func() error
}

func (s *site) watch(seed uint64, duration time.Duration) *screening {
	s.t.Helper()
	audience, err := ppspplab.NewAudience(lab.Show{Viewers: siteViewers, Channels: 1, Duration: duration, LagLength: time.Second, Seed: seed})
	if err != nil {
		s.t.Fatal(err)
	}
	result := make(chan error, 1)
	go func(ctx context.Context) { result <- audience.RunOn(ctx, s.Campus) }(s.t.Context())
	wait := sync.OnceValue(func() error { return <-result })
	s.t.Cleanup(func() { _ = wait() })
	return &screening{Audience: audience, site: s, wait: wait}
}

// awaitUncached waits until the source itself has sent each viewer so many seconds
// of the stream, and no viewer is left waiting for a piece that it asked for twice.
func (sc *screening) awaitUncached(seconds uint64) {
	sc.site.t.Helper()
	before := sc.Total()
	sc.site.await("the viewers play on without the cache", func() bool {
		now := sc.Total()
		return now.Missing == 0 && min(now.Received-before.Received, now.OriginSent-before.OriginSent) >= seconds*piecesASecond
	})
}

// finish requires that every viewer ends up with every piece, and nothing wrong.
func (sc *screening) finish() lab.Counts {
	t := sc.site.t
	t.Helper()
	if err := sc.wait(); err != nil {
		t.Fatal(err)
	}
	total := sc.Total()
	t.Logf("%+v", total)
	if total.Received == 0 || total.Received != total.Expected || total.Corrupt > 0 {
		t.Error("the viewers did not get the whole stream intact")
	}
	return total
}
