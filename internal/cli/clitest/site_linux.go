package clitest

import (
	"context"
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
	SiteViewers   = 8
	PiecesASecond = 48 * SiteViewers // to all viewers, at most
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

// Screening is one channel being watched by all of a site's viewers.
type Screening struct {
	*ppspplab.Audience
	site *Site
	wait func() error
}

// Watch has the viewers start a channel.
func (s *Site) Watch(seed uint64, duration time.Duration) *Screening {
	s.t.Helper()
	audience, err := ppspplab.NewAudience(lab.Show{Viewers: SiteViewers, Channels: 1, Duration: duration, LagLength: time.Second, Seed: seed})
	if err != nil {
		s.t.Fatal(err)
	}
	result := make(chan error, 1)
	go func(ctx context.Context) { result <- audience.RunOn(ctx, s.Campus) }(s.t.Context())
	wait := sync.OnceValue(func() error { return <-result })
	s.t.Cleanup(func() { _ = wait() })
	return &Screening{Audience: audience, site: s, wait: wait}
}

// AwaitUncached waits until the source itself has sent each viewer so many seconds
// of the stream, and no viewer is left waiting for a piece that it asked for twice.
func (sc *Screening) AwaitUncached(seconds uint64) {
	sc.site.t.Helper()
	before := sc.Total()
	testenv.Eventually(sc.site.t, "the viewers play on without the cache", func() bool {
		now := sc.Total()
		return now.Missing == 0 && min(now.Received-before.Received, now.OriginSent-before.OriginSent) >= seconds*PiecesASecond
	})
}

// Finish requires that every viewer ends up with every piece, and nothing wrong.
func (sc *Screening) Finish() lab.Counts {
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
