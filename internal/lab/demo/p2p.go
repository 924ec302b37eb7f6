package demo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"

	"slwcache/internal/lab"
	"slwcache/internal/lab/ppspplab"
)

// ScenarioP2P plays PPSPP through the LAN front.
const ScenarioP2P = "p2p"

// Values of Config.Datapath.
const (
	kernel = "kernel"
	user   = "user"
)

// runP2P shows PPSPP viewers behind the gateway.
func runP2P(ctx context.Context, cfg Config) (result Result, err error) {
	s, reason, err := openStage(cfg)
	if err != nil {
		return Result{}, err
	}
	var pcap *Pcap
	if cfg.PcapOut != "" {
		if pcap, err = writePcap(ctx, cfg, s.wire); err != nil {
			return Result{}, errors.Join(err, s.close())
		}
	}
	event := cfg.Log.Info().Int("viewers", cfg.Viewers).Int("channels", cfg.Channels).Str("datapath", s.Status().Datapath)
	switch {
	case s.wire == WireNamespaces:
		event.Msg("playing on real sockets, in network namespaces")
	case reason != "":
		event.Msg("playing on an in-process wire: " + reason)
	default:
		event.Msg("playing on an in-process wire")
	}
	result, err = perform(ctx, cfg, cfg.show(), s)
	result.WireReason, result.NoCache, result.Pcap = reason, cfg.NoCache, pcap
	return result, errors.Join(err, s.close())
}

// openStage prefers namespaces, and says why if it had to do without.
func openStage(cfg Config) (s *stage, reason string, err error) {
	s, reason, err = inNamespaces(cfg, func() (*stage, error) { return openCampus(cfg, lab.CampusConfig{}) })
	if s == nil && err == nil {
		s, err = openInProcess(cfg, &ppspplab.Wire{Paced: true})
	}
	return s, reason, err
}

// inNamespaces calls open if namespaces are wanted and allowed. Where the demo
// may do without them, a failure is no error but the reason for a zero result.
func inNamespaces[T any](cfg Config, open func() (T, error)) (opened T, reason string, err error) {
	if cfg.Wire == WireInProcess {
		return opened, "", nil
	}
	if err = mayUseNamespaces(); err == nil {
		opened, err = open()
	}
	switch {
	case err == nil:
		return opened, "", nil
	case cfg.Datapath == kernel:
		return opened, "", fmt.Errorf("%w; or leave out --datapath %s", err, kernel)
	case cfg.Wire == WireNamespaces:
		return opened, "", fmt.Errorf("%w; or leave out --wire %s", err, WireNamespaces)
	}
	return opened, err.Error(), nil
}

func mayUseNamespaces() error {
	switch {
	case runtime.GOOS != "linux":
		return errors.New("network namespaces and eBPF need Linux: run the demo there")
	case os.Geteuid() != 0:
		return errors.New("network namespaces and eBPF need root: run the demo with sudo")
	}
	return nil
}

func interrupted(ctx context.Context, err error) bool {
	return ctx.Err() != nil && errors.Is(err, context.Cause(ctx))
}

// perform plays a show on a stage, and gathers everyone's counts.
func perform(ctx context.Context, cfg Config, show lab.Show, s *stage) (Result, error) {
	audience, err := ppspplab.NewAudience(show)
	if err != nil {
		return Result{}, err
	}
	result, err := cfg.measure(ctx, s, audience.Channels, func() error { return s.play(ctx, audience) })
	result.Wire, result.Status = s.wire, s.Status()
	return result, err
}
