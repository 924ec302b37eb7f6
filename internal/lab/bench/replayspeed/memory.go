package replayspeed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"slwcache/internal/config"
	"slwcache/internal/lab/bench/measure"
)

func peakOf(cfg Config, output []byte, usage measure.Usage) (Peak, error) {
	seen, err := parseReplay(output)
	return Peak{Packets: seen.packets, Peak: usage.Peak, Beyond: max(usage.Peak-cfg.Memory, 0)}, err
}

func peakOnFile(ctx context.Context, cfg Config) ([]Peak, error) {
	output, usage, err := measure.Execute(ctx, "", cfg.replay(cfg.File, config.DefaultPolicy))
	if err != nil {
		return nil, err
	}
	peak, err := peakOf(cfg, output, usage)
	return []Peak{peak}, err
}

// piped is a replay that waits for so many packets on its standard input.
type piped struct {
	*measure.Process
	input   io.WriteCloser
	packets int64
}

// peaksOnPipes streams generated captures to replay, and saves the first as file.
func peaksOnPipes(ctx context.Context, cfg Config, file string) (peaks []Peak, err error) {
	saved, err := os.Create(file)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, saved.Close()) }()
	replays := []*piped{{packets: cfg.Packets}}
	if cfg.Longer > 1 {
		replays = append(replays, &piped{packets: cfg.Longer * cfg.Packets})
	}
	// A child's peak starts from its parent's, so all start while that is small.
	for _, p := range replays {
		p.Process = measure.Command(ctx, cfg.replay("-", config.DefaultPolicy))
		if p.input, err = p.StdinPipe(); err != nil {
			return nil, err
		}
		if err := p.Start(); err != nil {
			return nil, err
		}
		defer p.abandon()
	}
	copyTo := io.Writer(saved)
	for _, p := range replays {
		peak, err := p.feed(ctx, cfg, copyTo)
		if err != nil {
			return nil, err
		}
		peaks, copyTo = append(peaks, peak), io.Discard
	}
	return peaks, nil
}

func (p *piped) feed(ctx context.Context, cfg Config, copyTo io.Writer) (Peak, error) {
	cfg.Log.Info().Int64("packets", p.packets).Msg("generating a capture, and measuring memory")
	fed := errors.Join(Generate(ctx, io.MultiWriter(p.input, copyTo), p.packets), p.input.Close())
	output, usage, err := p.Finish()
	if err := cmp.Or(err, fed); err != nil { // a replay that failed explains the broken pipe
		return Peak{}, err
	}
	peak, err := peakOf(cfg, output, usage)
	if err == nil && peak.Packets != p.packets {
		err = fmt.Errorf("replay read %d packets of %d", peak.Packets, p.packets)
	}
	return peak, err
}

func (p *piped) abandon() {
	if p.ProcessState == nil {
		_ = p.Cancel()
		_ = p.Wait() // reports the kill
	}
}
