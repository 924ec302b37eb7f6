package web

import (
	"net/http"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"slwcache/internal/policy/timeshift"
	"slwcache/internal/web/manifest"
)

// untilParameter carries the end of a ?playseek= that has become a fixed shift, in Unix seconds.
const untilParameter = "slwcache_until"

// splitShift parts the parameters that ask for a time shift from the origin's own.
func splitShift(query string) (asked, rest string) {
	if !strings.Contains(query, "shift") && !strings.Contains(query, "start") && !strings.Contains(query, "playseek") {
		return "", query
	}
	var ours, others []string
	for pair := range strings.SplitSeq(query, "&") {
		if _, kept, _ := timeshift.ParseQuery(pair, nil); kept != pair || strings.HasPrefix(pair, untilParameter+"=") {
			ours = append(ours, pair)
		} else {
			others = append(others, pair)
		}
	}
	return strings.Join(ours, "&"), strings.Join(others, "&")
}

func joinQuery(address, query string) string {
	switch {
	case query == "":
		return address
	case strings.Contains(address, "?"):
		return address + "&" + query
	}
	return address + "?" + query
}

// serveShifted answers a request for a shifted playlist or one of its pieces, and reports whether it was one.
func (p *Proxy) serveShifted(w http.ResponseWriter, q *request) bool {
	if q.Method != http.MethodGet && q.Method != http.MethodHead {
		return false
	}
	if strings.Contains(q.URL.Path, pieceMark) && p.servePiece(w, q) {
		return true
	}
	asked, rest := splitShift(q.URL.RawQuery)
	if asked == "" {
		return false
	}
	plain := p.derive(q.Context(), q, manifest.Ref{URL: joinQuery("http://"+q.Host+q.sentPath(), without(rest, isDirective))})
	if plain == nil || !p.mayBePlaylist(plain) {
		return false
	}
	shift, err := p.parseShift(asked)
	v := p.look(plain)
	switch {
	case v.status != http.StatusOK && (err == nil || v.stream != nil && v.live):
		v.relay(w, asked)
	case v.Manifest == nil || v.DASH || !p.isLive(v):
		return false
	case err != nil:
		v.refuse(w, http.StatusBadRequest, err.Error())
	case shift == timeshift.Shift{}:
		q.Request = q.Clone(q.Context())
		q.URL.RawQuery = rest
		q.prepare()
		return false
	default:
		p.serveShift(w, v, shift, asked)
	}
	return true
}

func (p *Proxy) mayBePlaylist(q *request) bool {
	return p.listingOf(q).kind == playlist && !strings.EqualFold(path.Ext(q.URL.Path), ".mpd")
}

func (p *Proxy) parseShift(asked string) (timeshift.Shift, error) {
	shift, rest, err := timeshift.ParseQuery(asked, p.cfg.Zone)
	if text, ok := strings.CutPrefix(rest, untilParameter+"="); ok && err == nil && shift.Back > 0 {
		var until uint64
		until, err = strconv.ParseUint(text, 10, 40)
		shift.To = time.Unix(int64(until), 0)
	}
	return shift, err
}

// isLive reports whether a playlist is live, or was while we watched. A multivariant one is as its renditions are.
func (p *Proxy) isLive(v *view) bool {
	if len(v.Variants) == 0 {
		return v.Live || v.live
	}
	for _, variant := range v.Variants[:min(len(v.Variants), maxAttempts)] {
		if q := p.derive(v.q.Context(), v.q, manifest.Ref{URL: variant.URL}); q != nil {
			if rendition := p.look(q); rendition.Manifest != nil {
				return rendition.Live || rendition.live
			}
		}
	}
	return true // the renditions will tell the viewer what is wrong
}

func (p *Proxy) serveShift(w http.ResponseWriter, v *view, shift timeshift.Shift, asked string) {
	now := p.cfg.Now()
	if shift.FromStart && p.cfg.Programme != nil {
		shift.From, _ = p.cfg.Programme(v.q.URL.Path, now)
	}
	over := !shift.From.IsZero() && !shift.To.IsZero() && !shift.To.After(now)
	switch {
	case !v.shared:
		v.refuse(w, http.StatusForbidden, "a stream that is private to its viewer is not kept, so it cannot be shifted")
	case shift.FromStart && shift.From.IsZero():
		v.refuse(w, http.StatusNotFound, "no programme is known")
	case shift.From.After(now):
		v.refuse(w, http.StatusNotFound, "that position is yet to come")
	case !shift.From.IsZero() && !over:
		// A fixed shift moves on with each reload, and outlasts the programme.
		fixed := "shift=" + strconv.Itoa(max(int(now.Sub(shift.From).Seconds()), 1)) + "s"
		if !shift.To.IsZero() {
			fixed += "&" + untilParameter + "=" + strconv.FormatInt(shift.To.Unix(), 10)
		}
		if len(v.Variants) == 0 && p.window(v, shift.From, shift.To, false).cues == nil {
			v.refuse(w, http.StatusNotFound, notHeld)
			return
		}
		v.redirect(w, joinQuery(joinQuery("/"+strings.TrimLeft(v.q.sentPath(), "/"), v.q.URL.RawQuery), fixed))
	case len(v.Variants) > 0:
		p.shiftRenditions(w, v, asked)
	case over:
		p.writeShifted(w, v, p.window(v, shift.From, shift.To, true))
	default:
		p.writeShifted(w, v, p.window(v, now.Add(-shift.Back), shift.To, false))
	}
}

const notHeld = "that position is not held"

func (p *Proxy) shiftRenditions(w http.ResponseWriter, v *view, asked string) {
	ours := func(address string) bool {
		_, s := p.locate(v.q, address)
		return s != nil
	}
	body, err := manifest.AddQuery(v.body.Bytes(), v.q.base(), strings.ReplaceAll(asked, `"`, "%22"), ours)
	if err != nil || !slices.ContainsFunc(v.Variants, func(variant manifest.Variant) bool { return ours(variant.URL) }) {
		v.refuse(w, http.StatusNotFound, "the renditions are on another server, so they are not held")
		return
	}
	v.send(w, body)
}
