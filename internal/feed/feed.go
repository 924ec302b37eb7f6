// Package feed reads what a provider publishes, a channel list or a guide, from a file or a URL,
// whatever its packing and encoding, and keeps it fresh.
package feed

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/rs/zerolog"
)

const (
	// DefaultRefresh is the time between two readings.
	DefaultRefresh = time.Hour

	retryAfter   = time.Minute     // after a failed reading, unless Refresh is shorter
	startWait    = 5 * time.Second // how long a slow server may hold up Open
	fetchTimeout = 5 * time.Minute
)

// Config says what to read, and how.
type Config struct {
	Kind     string        // in messages, such as "guide"
	Without  string        // what happens until there is one, such as "using fixed slots"
	Location string        // a file, or an http(s) URL
	Refresh  time.Duration // 0 is DefaultRefresh
	MaxBytes int64         // packed, and unpacked
	Log      zerolog.Logger
	// Parse reads a file, and returns how to put it in force. Calls of the two never overlap.
	Parse func(*File) (use func(zerolog.Logger), err error)
}

// Feed is the refreshing of one file.
type Feed struct {
	config  Config
	source  source
	log     zerolog.Logger
	stop    context.CancelFunc
	stopped chan struct{}

	held, whole bool  // whether a reading is in force, and was not cut
	warned      Flaws // so that a refresh does not repeat it
}

// Open reads a feed, and refreshes it until ctx ends or Close is called. A bad file
// is an error; a bad answer from a URL is logged, since the server may recover.
func Open(ctx context.Context, c Config) (*Feed, error) {
	src, err := parseSource(c.Kind, c.Location)
	if err != nil {
		return nil, err
	}
	c.Refresh = cmp.Or(c.Refresh, DefaultRefresh)
	f := &Feed{config: c, source: src, log: c.Log.With().Str(c.Kind, src.name).Logger(), stopped: make(chan struct{})}
	ctx, f.stop = context.WithCancel(ctx)
	if src.url == "" {
		if err := f.load(ctx); err != nil {
			f.stop()
			return nil, f.named(err)
		}
		go f.keepFresh(ctx, nil)
		return f, nil
	}
	tried := make(chan struct{})
	go func() {
		err := f.refresh(ctx)
		close(tried)
		f.keepFresh(ctx, err)
	}()
	select {
	case <-tried:
	case <-time.After(startWait):
		f.log.Warn().Msgf("the %s is slow to arrive; %s until it does", c.Kind, c.Without)
	}
	return f, nil
}

// Close ends the refreshing.
func (f *Feed) Close() {
	f.stop()
	<-f.stopped
}

func (f *Feed) named(err error) error {
	return fmt.Errorf("%s %s: %w", f.config.Kind, f.source.name, err)
}

func (f *Feed) keepFresh(ctx context.Context, failed error) {
	defer close(f.stopped)
	for {
		wait := f.config.Refresh
		if failed != nil || !f.whole {
			wait = min(wait, retryAfter)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
			failed = f.refresh(ctx)
		}
	}
}

func (f *Feed) refresh(ctx context.Context) error {
	err := f.load(ctx)
	if err != nil && ctx.Err() == nil {
		fallback := f.config.Without
		if f.held {
			fallback = "keeping the previous one"
		}
		f.config.Log.Warn().Err(f.named(err)).Msgf("cannot read the %s; %s", f.config.Kind, fallback)
	}
	return err
}

func (f *Feed) load(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	body, from, err := f.source.open(ctx)
	if err != nil {
		return cause(err)
	}
	defer body.Close()
	file, err := NewFile(body, f.config.MaxBytes)
	if err != nil {
		return err
	}
	defer file.Close()
	file.URL = from
	use, err := f.config.Parse(file)
	if file.cut != nil && (err != nil || f.whole) { // a part is better than nothing, but not than the whole
		return file.cut
	}
	if err != nil {
		return err
	}
	use(f.log)
	f.held, f.whole = true, file.cut == nil
	if flaws := file.Flaws; flaws.Count > 0 && flaws != f.warned {
		f.log.Warn().Int("flaws", flaws.Count).Int("first_line", flaws.Line).Str("first", flaws.Cause).
			Msgf("repaired or skipped flaws in the %s; using the rest", f.config.Kind)
	}
	f.warned = file.Flaws
	return nil
}
