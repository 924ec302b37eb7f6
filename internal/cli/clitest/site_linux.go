package clitest

import (
	"context"
	"errors"
	"os/exec"
	"sync"
	"syscall"
	"testing"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/lab"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/testenv"
)

// The audience of a Site.
const (
	SiteViewers   = 4
	piecesASecond = 48 * SiteViewers // to all viewers, at most
)

// Site is a campus of its own for one test, with slwcache installed on the gateway.
type Site struct {
	*lab.Campus
	t        *testing.T
	binary   string
	Datapath string
	User     *syscall.Credential // nil: root
}

// NewSite builds the campus, which needs root.
func NewSite(t *testing.T, binary, datapath string, topology lab.Topology) *Site {
	t.Helper()
	campus, err := lab.NewCampus(lab.CampusConfig{Topology: topology, Viewers: SiteViewers, Sources: 1})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { campus.Close() })
	return &Site{Campus: campus, t: t, binary: binary, Datapath: datapath}
}

// Start starts the binary on the gateway.
func (s *Site) Start(args ...string) *Process {
	s.t.Helper()
	cmd := exec.CommandContext(s.t.Context(), s.binary, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: s.User}
	return Start(s.t, cmd, s.Gateway.Start)
}

// Run starts a gateway and waits until it answers.
func (s *Site) Run(flags ...string) *Process {
	s.t.Helper()
	p := s.Start(append([]string{"run", "--lan", lab.LANInterface, "--datapath", s.Datapath, "--memory", "16MiB"}, flags...)...)
	testenv.Eventually(s.t, "the gateway answers", func() bool {
		p.WantRunning()
		return s.Start("status").Wait().Exit == cli.ExitDone
	})
	return p
}

// Status asks the running gateway.
func (s *Site) Status() admin.Status {
	s.t.Helper()
	return ResultOf[admin.Status](s.t, s.Start("status", "--json").Wait())
}

// Crowd is all of a site's viewers, on one channel.
type Crowd struct {
	*ppspplab.Audience
	site   *Site
	wait   func() error
	cancel func()
}

// Endless is the length of a stream that outlasts a test, however slow the machine. Stop ends it.
const Endless = 5 * time.Minute

// Watch has the viewers start a channel.
func (s *Site) Watch(seed uint64, duration time.Duration) *Crowd {
	s.t.Helper()
	audience, err := ppspplab.NewAudience(lab.Show{Viewers: SiteViewers, Channels: 1, Duration: duration, LagLength: time.Second, Seed: seed})
	if err != nil {
		s.t.Fatal(err)
	}
	result := make(chan error, 1)
	ctx, cancel := context.WithCancel(s.t.Context())
	go func() { result <- audience.RunOn(ctx, s.Campus) }()
	wait := sync.OnceValue(func() error { return <-result })
	s.t.Cleanup(func() { _ = wait() })
	return &Crowd{Audience: audience, site: s, wait: wait, cancel: cancel}
}

// AwaitUncached waits until the source itself has sent each viewer some seconds
// of the stream, and no viewer is left waiting for a piece that it asked for twice.
func (c *Crowd) AwaitUncached() {
	const seconds = 3 // longer than a viewer waits before it asks again
	c.site.t.Helper()
	before := c.Total()
	testenv.Eventually(c.site.t, "the viewers play on without the cache", func() bool {
		now := c.Total()
		return now.Missing == 0 && min(now.Received-before.Received, now.OriginSent-before.OriginSent) >= seconds*piecesASecond
	})
}

// Stop waits until no viewer lacks a piece, ends the stream, and requires that nothing was wrong.
func (c *Crowd) Stop() {
	t := c.site.t
	t.Helper()
	testenv.Eventually(t, "no viewer lacks a piece", func() bool { return c.Total().Missing == 0 })
	c.cancel()
	if err := c.wait(); !errors.Is(err, context.Canceled) || c.Total().Corrupt > 0 {
		t.Errorf("the viewers counted %+v (%v)", c.Total(), err)
	}
}

// AwaitCached waits until the cache has spared the source half a second of the stream.
func (c *Crowd) AwaitCached() {
	c.site.t.Helper()
	spared := func() int {
		total := c.Total()
		return int(total.Received) - int(total.OriginSent)
	}
	before := spared()
	testenv.Eventually(c.site.t, "the cache answers", func() bool { return spared()-before >= piecesASecond/2 })
}

// Finish requires that every viewer ends up with every piece, and nothing wrong.
func (c *Crowd) Finish() lab.Counts {
	t := c.site.t
	t.Helper()
	if err := c.wait(); err != nil {
		t.Fatal(err)
	}
	total := c.Total()
	t.Logf("%+v", total)
	if total.Received == 0 || total.Received != total.Expected || total.Corrupt > 0 {
		t.Error("the viewers did not get the whole stream intact")
	}
	return total
}
