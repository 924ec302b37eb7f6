// Package stream sends a channel to one HTTP viewer as endless MPEG-TS or audio, with the source's own packets.
package stream

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/netip"

	"slwcache/internal/tv/catchup"
	"slwcache/internal/tv/tape"
	"slwcache/internal/tv/tuner"
)

// Serve answers a GET or a HEAD, until the viewer goes or the shift ends.
func Serve(w http.ResponseWriter, r *http.Request, c *tuner.Channel, viewer netip.Addr, shift catchup.Shift) {
	var key *tape.Segment
	var err error
	if shift != (catchup.Shift{}) {
		if key, _, err = c.Locate(shift); err != nil {
			http.Error(w, err.Error(), tuner.Status(err))
			return
		}
	}
	v, err := c.Watch(viewer)
	if err == nil {
		defer v.Close()
		if key == nil {
			key, err = v.Live(r.Context())
		}
	}
	if err != nil {
		http.Error(w, err.Error(), tuner.Status(err))
		return
	}
	w.Header().Set("Content-Type", "video/mp2t")
	if reader := c.Tape().From(key.Start); reader != nil {
		defer reader.Close()
		for r.Method != http.MethodHead && send(r.Context(), w, reader, v) == nil {
		}
	}
}

func send(ctx context.Context, w http.ResponseWriter, reader *tape.Reader, v *tuner.Viewing) error {
	n, err := reader.Wait(ctx)
	if err != nil {
		return err
	}
	n, err = io.CopyN(w, reader, n)
	v.Sent(n)
	return errors.Join(err, http.NewResponseController(w).Flush())
}
