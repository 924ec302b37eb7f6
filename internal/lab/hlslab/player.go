package hlslab

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/pause"
)

// retryInterval is how long a player waits after a failure, or for a newer playlist.
const retryInterval = 100 * time.Millisecond

// player watches a broadcast on a connection of its own, a fixed lag behind.
type player struct {
	channel  *broadcast
	lag      time.Duration
	patience time.Duration
	report   func(lab.Counts)
	tell     lab.Reporter

	base      string
	transport http.Transport
	got       bytes.Buffer
	waited    time.Duration // the longest of the requests for one segment
}

// play watches the first so many segments, and returns early if ctx ends.
func (p *player) play(ctx context.Context, way lab.Way, segments uint64) {
	p.base, p.transport.DialContext = way.Base, way.Dial
	defer p.transport.CloseIdleConnections()
	for n := range segments {
		due := p.channel.Start.Add(p.lag + time.Duration(n)*segmentDuration)
		if !pause.For(ctx, time.Until(due)) {
			return
		}
		counts := p.watch(ctx, n, due.Add(p.patience))
		if ctx.Err() != nil {
			counts.Missing = 0
		}
		p.report(counts)
	}
}

// watch reloads the playlist until it lists segment n, then checks every byte.
func (p *player) watch(ctx context.Context, n uint64, deadline time.Time) (c lab.Counts) {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	name := p.channel.Name(n)
	p.waited = 0
	for {
		if playlist, err := p.get(ctx, playlistName); err == nil && bytes.Contains(playlist, []byte("\n"+name+"\n")) {
			body, err := p.get(ctx, name)
			if err == nil {
				p.verify(&c, n, body)
				return c
			}
			if ctx.Err() == nil {
				c.Repeats++
			}
		}
		if !pause.For(ctx, retryInterval) {
			c.Missing++
			return c
		}
	}
}

func (p *player) verify(c *lab.Counts, n uint64, body []byte) {
	if !bytes.Equal(body, p.channel.Segment(p.channel.folder+p.channel.Name(n))) {
		c.Corrupt++
		return
	}
	c.Received++
	p.tell.Received(n, p.waited)
}

// get returns a body that is valid until the next call.
func (p *player) get(ctx context.Context, name string) ([]byte, error) {
	start := time.Now()
	body, err := p.fetch(ctx, name)
	p.waited = max(p.waited, time.Since(start))
	if err != nil && !errors.Is(ctx.Err(), context.Canceled) {
		p.tell.Failed(fmt.Errorf("%s%s: %w", p.channel.folder, name, err))
	}
	return body, err
}

func (p *player) fetch(ctx context.Context, name string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, p.base+p.channel.folder+name, http.NoBody)
	if err != nil {
		return nil, err
	}
	response, err := p.transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("HTTP status %d", response.StatusCode)
	}
	p.got.Reset()
	_, err = p.got.ReadFrom(io.LimitReader(response.Body, maxSegment+1))
	return p.got.Bytes(), err
}
