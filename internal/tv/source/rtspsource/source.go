// Package rtspsource brings a channel from an RTSP server. MPEG-TS goes on as it
// is, and tracks that come apart are put into MPEG-TS without transcoding.
package rtspsource

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"slwcache/internal/front"
	"slwcache/internal/redact"
	"slwcache/internal/rtsp/upstream"
	"slwcache/internal/tv"
	"slwcache/internal/units"
)

// Config sets up the source. Only Warnings is needed.
type Config struct {
	Warnings *front.Warnings
	Network  upstream.Network // nil is the system's
	TLS      *tls.Config      // nil trusts the system's roots
}

// New returns the source for rtsp and rtsps.
func New(cfg Config) tv.Source {
	return func(ctx context.Context, from tv.Address, to tv.Sink) error {
		asking := upstream.Config{Network: cfg.Network, TLS: cfg.TLS, Flaw: func(text string) {
			// Not the path, where providers put logins that cannot be told from names.
			message := fmt.Sprintf("playing from %s://%s, but %s", from.URL.Scheme, from.URL.Host, redact.URLs(text))
			cfg.Warnings.Raise(front.Cause{Front: "tv", Reason: "origin_flaw", Message: units.Printable(message)})
		}}
		if agent := from.Header.Get("User-Agent"); agent != "" {
			asking.Header = http.Header{"User-Agent": {agent}}
		}
		session, err := upstream.Describe(ctx, from.URL, asking)
		if err != nil {
			return err
		}
		defer session.Close()
		playing, fail := context.WithCancelCause(ctx)
		defer fail(nil)
		if track := slices.IndexFunc(session.Tracks, upstream.Track.MPEGTS); track >= 0 {
			_, err = session.Play(playing, "", relay(track, to, fail))
		} else {
			err = remux(playing, session, to, asking.Flaw, fail)
		}
		if err == nil {
			err = session.Wait(playing)
		}
		if errors.Is(err, context.Canceled) {
			return cmp.Or(context.Cause(playing), err)
		}
		return err
	}
}

// relay passes on the payloads of a track of MPEG-TS.
func relay(track int, to tv.Sink, fail func(error)) func(upstream.Packet) {
	return func(p upstream.Packet) {
		if p.Track != track {
			return
		}
		if p.Anew {
			to.Break()
		}
		if p.Lost > 0 {
			to.Lost(p.Lost)
		}
		if _, err := to.Write(p.Payload); err != nil {
			fail(err)
		}
	}
}
