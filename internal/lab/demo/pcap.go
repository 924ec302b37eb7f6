package demo

import (
	"context"
	"errors"
	"fmt"
	"os"

	"slwcache/internal/lab/ppspplab"
)

// Pcap describes the capture that a demo wrote.
type Pcap struct {
	File    string `json:"file"`
	Packets int64  `json:"packets"`
	// Delivered is the pieces in it, as its viewers count them.
	Delivered uint64 `json:"delivered"`
	// Partial means that an interruption cut it short.
	Partial bool `json:"partial"`
}

// writePcap records the demo's crowd with no cache. A capture taken behind the
// cache would not do: a replay of it could not tell what had been saved already.
func writePcap(ctx context.Context, cfg Config, wire string) (*Pcap, error) {
	audience, err := ppspplab.NewAudience(cfg.show())
	if err != nil {
		return nil, err
	}
	file, err := os.Create(cfg.PcapOut)
	if err != nil {
		return nil, fmt.Errorf("--pcap-out: %w", err)
	}
	cfg.Log.Info().Str("file", cfg.PcapOut).Msg("first recording the same crowd with no cache, at full speed")
	recorder := NewRecorder(file)
	// With little memory the saving depends on the delay, so match the stage's.
	recorder.Instant = wire == WireNamespaces
	err = recorder.Play(ctx, audience)
	pcap := &Pcap{File: cfg.PcapOut, Packets: recorder.Packets(), Delivered: audience.Total().Received}
	if interrupted(ctx, err) {
		pcap.Partial, err = true, nil
	}
	if err := errors.Join(err, file.Close()); err != nil {
		return nil, fmt.Errorf("--pcap-out: %w", err)
	}
	return pcap, nil
}
