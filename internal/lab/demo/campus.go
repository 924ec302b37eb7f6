package demo

import (
	"context"
	"errors"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/gateway"
	"slwcache/internal/lab"
	"slwcache/internal/lab/ppspplab"
)

// The kernel answers first and tells the engine afterwards, so the gateway's
// counts may trail the viewers' for a moment.
const (
	settleLimit = time.Second
	settleGap   = 10 * time.Millisecond
)

// campusStage is the gateway of "slwcache run", between network namespaces.
type campusStage struct {
	*gateway.Gateway
	campus *lab.Campus
}

func openCampus(cfg Config, layout lab.CampusConfig) (stage, error) {
	layout.Viewers, layout.Sources = cfg.Viewers, cfg.Channels
	campus, err := lab.NewCampus(layout)
	if err != nil {
		return nil, err
	}
	if cfg.NoCache {
		return plainStage{campus: campus}, nil
	}
	s := &campusStage{campus: campus}
	err = campus.Gateway.Do(func() (err error) {
		s.Gateway, err = gateway.Start(cfg.gateway(), cfg.Log)
		return err
	})
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *campusStage) wire() string { return WireNamespaces }

func (s *campusStage) play(ctx context.Context, a *ppspplab.Audience) error {
	if err := a.RunOn(ctx, s.campus); err != nil {
		return err
	}
	awaitCounts(s.Status, a.Total().Received)
	return s.Err()
}

func awaitCounts(status func() admin.Status, received uint64) {
	for start := time.Now(); status().Requests < received && time.Since(start) < settleLimit; {
		time.Sleep(settleGap)
	}
}

func (s *campusStage) close() (err error) {
	if s.Gateway != nil {
		err = s.Close()
	}
	return errors.Join(err, s.campus.Close())
}
