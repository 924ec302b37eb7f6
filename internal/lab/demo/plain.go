package demo

import (
	"context"

	"slwcache/internal/admin"
	"slwcache/internal/lab"
	"slwcache/internal/lab/ppspplab"
)

// plainStage is a network with no cache: a campus, or else a cable.
type plainStage struct {
	campus *lab.Campus
	cable  *ppspplab.Wire
}

func (s plainStage) wire() string {
	if s.campus == nil {
		return WireInProcess
	}
	return WireNamespaces
}

func (s plainStage) play(ctx context.Context, a *ppspplab.Audience) error {
	if s.campus == nil {
		return a.RunOver(ctx, s.cable)
	}
	return a.RunOn(ctx, s.campus)
}

func (s plainStage) Status() admin.Status {
	return admin.Status{Datapath: admin.NoDatapath, Channels: []admin.Channel{}}
}

func (plainStage) Purge(string) bool { return false }
func (plainStage) PassThrough(bool)  {}

func (s plainStage) close() error {
	if s.campus == nil {
		return nil
	}
	return s.campus.Close()
}
