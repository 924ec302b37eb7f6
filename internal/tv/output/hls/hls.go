// Package hls serves a channel's tape as HLS, live or shifted. A segment is the tables and a run of
// the tape's own bytes, cut at a key frame. A player that keeps asking counts as a viewer.
package hls

import (
	"fmt"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/media/playlist"
	"slwcache/internal/timeline"
	"slwcache/internal/tv/catchup"
	"slwcache/internal/tv/tuner"
)

const (
	// Playlist is the name of a channel's playlist.
	Playlist = "index.m3u8"
	// shiftParameter ties a request for a segment to its shifted playlist. The bytes do not depend on it.
	shiftParameter = "slwcache_shift"
)

var contentTypes = map[string]string{".ts": "video/mp2t", ".aac": "audio/aac", ".mp3": "audio/mpeg"}

// Config sets up an Output.
type Config struct {
	Account *cache.Account
	Zone    *time.Location // of the times in ?playseek=; nil is UTC
}

// Output is safe for concurrent use.
type Output struct {
	cfg Config

	mu       sync.Mutex // guards the viewers too
	channels map[*tuner.Channel]*channel
	viewers  map[viewerKey]*viewer
	closed   bool
}

// New returns an output, which must be closed.
func New(cfg Config) *Output {
	return &Output{cfg: cfg, channels: map[*tuner.Channel]*channel{}, viewers: map[viewerKey]*viewer{}}
}

// Close forgets the viewers and the segments.
func (o *Output) Close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closed = true
	for _, v := range o.viewers {
		o.forget(v)
	}
	for _, c := range o.channels {
		c.sweeper.Stop()
		c.prune(true)
	}
	clear(o.channels)
}

// Serve answers a GET or a HEAD for Playlist, with the shift in its query, or for a segment that one has named.
func (o *Output) Serve(w http.ResponseWriter, r *http.Request, c *tuner.Channel, viewer netip.Addr, name string) {
	w.Header().Set("Cache-Control", "no-cache")
	if name != Playlist {
		o.serveSegment(w, r, c, viewer, name)
		return
	}
	shift, asked, err := parseShift(r, o.cfg.Zone)
	if err != nil {
		http.Error(w, "slwcache: "+err.Error(), http.StatusBadRequest)
	} else if err := o.servePlaylist(w, r, c, viewer, shift, asked); err != nil {
		http.Error(w, "slwcache: "+err.Error(), tuner.Status(err))
	}
}

// parseShift also returns a text that tells the shift from others.
func parseShift(r *http.Request, zone *time.Location) (catchup.Shift, string, error) {
	s, _, err := catchup.Parse(r.URL.RawQuery, zone)
	if err != nil || s == (catchup.Shift{}) {
		return s, "", err
	}
	if text := r.URL.Query().Get(catchup.UntilParameter); text != "" && s.Back > 0 {
		seconds, err := strconv.ParseUint(text, 10, 33)
		if err != nil {
			return s, "", fmt.Errorf("%s=%.40q is not a time in Unix seconds", catchup.UntilParameter, text)
		}
		s.To = time.Unix(int64(seconds), 0)
	}
	return s, strconv.FormatUint(hash(fmt.Sprint(s)), 36), nil
}

func (o *Output) servePlaylist(w http.ResponseWriter, r *http.Request, c *tuner.Channel, address netip.Addr, shift catchup.Shift, asked string) error {
	over := !shift.From.IsZero() && !shift.To.IsZero() && !shift.To.After(timeline.TimeOf(c.Now()))
	if !over && (shift.FromStart || !shift.From.IsZero()) {
		return redirect(w, c, shift)
	}
	v, err := o.enter(keyOf(r, c, address, asked), over)
	if err != nil {
		return err
	}
	defer o.leave(v)
	var list window
	switch {
	case over:
		if list, err = v.channel.closed(r.Context(), shift); err == nil {
			_, err = o.watch(v)
		}
	case asked != "":
		list, err = o.sliding(r.Context(), v, shift)
	default:
		list, err = o.live(r.Context(), v)
	}
	if err != nil {
		return err
	}
	o.move(v, list.segments[0])
	if asked != "" {
		asked = "?" + shiftParameter + "=" + asked
	}
	text := v.channel.index.text(list, asked)
	w.Header().Set("Content-Type", playlist.ContentType)
	w.Header().Set("Content-Length", strconv.Itoa(len(text)))
	_, _ = w.Write(text) // a client that has gone needs no word of it
	return nil
}

// redirect sends the viewer to a fixed shift, which moves on with each reload and outlasts the programme.
func redirect(w http.ResponseWriter, c *tuner.Channel, shift catchup.Shift) error {
	key, _, err := c.Locate(shift)
	if err != nil {
		return err
	}
	from := key.Start
	if !shift.FromStart {
		from = max(from, timeline.PositionOf(shift.From))
	}
	w.Header().Set("Location", Playlist+"?"+catchup.Fixed((c.Now()-from).Truncate(time.Millisecond), shift.To))
	w.Header().Set("Content-Length", "0")
	w.WriteHeader(http.StatusFound)
	return nil
}

func (o *Output) serveSegment(w http.ResponseWriter, r *http.Request, tuned *tuner.Channel, address netip.Addr, name string) {
	c, v := o.resume(keyOf(r, tuned, address, r.URL.Query().Get(shiftParameter)))
	if v != nil {
		defer o.leave(v)
	}
	s, body := c.segment(name)
	if body == nil {
		http.Error(w, "slwcache: that segment is not held", http.StatusNotFound)
		return
	}
	defer body.close()
	if v != nil && v.over { // its playlist is not reloaded
		_, _ = o.watch(v) // it fails only when the gateway stops
		o.move(v, s)
	}
	if strings.Contains(r.Header.Get("Range"), ",") { // several would be read after the bodies have been let go
		r = r.Clone(r.Context())
		r.Header.Del("Range")
	}
	h := w.Header()
	h.Set("Content-Type", contentTypes[s.extension])
	h.Set("Cache-Control", "max-age=3600")
	h.Set("Etag", `"`+name+`"`)
	out := &sender{ResponseWriter: w, content: body}
	http.ServeContent(out, r, "", time.Time{}, body)
	o.sent(tuned, v, out.sent)
}
