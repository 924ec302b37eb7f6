package rewind

import (
	"bytes"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"slwcache/internal/tv/catchup"
	"slwcache/internal/web/manifest"
	"slwcache/internal/web/origin"
	"slwcache/internal/web/share"
)

// A position that is not held is asked of the origin, in the viewer's own words. Most origins
// ignore what they do not know and play live, so the answer is compared with the one to the plain URL.

const maxRedirects = 4

// refusal is why we cannot play a position ourselves.
type refusal struct {
	status int
	why    string
	silent []byte // a playlist without sound, if that is all that is lacking
}

var notHeld = refusal{status: http.StatusNotFound, why: "that position is not held"}

// location returns where an answer redirects to, or nil.
func (v *view) location() *url.URL {
	if to := v.header.Get("Location"); to != "" && v.status/100 == 3 {
		if u, err := v.q.Base().Parse(to); err == nil {
			return u
		}
	}
	return nil
}

// follow returns the last answer of redirects that stay with us. One that names a position is left to be judged in its turn.
func (h *Handler) follow(v *view, get func(*share.Request) *view) *view {
	for range maxRedirects {
		to := v.location()
		if to == nil || catchup.Name(to.RawQuery) != "" {
			break
		}
		q := derive(v.q.Context(), v.q, manifest.Ref{URL: to.String()})
		if q == nil {
			break
		}
		v = get(q)
	}
	return v
}

// lookBack is look for what the origin has named in answer to a request for the past.
func (h *Handler) lookBack(q *share.Request) *view {
	h.cfg.Catalog.NotePast(q.Key)
	return h.look(q)
}

// askOrigin answers with the origin's own catch-up, or else with the refusal. It reports false if the request is to go its usual way.
func (h *Handler) askOrigin(w http.ResponseWriter, q *share.Request, a *ask, live *view, no refusal) bool {
	query := origin.Without(q.URL.RawQuery, origin.IsDirective)
	own := viewerAt(q, q.Path(), query)
	if own == nil {
		return false
	}
	answer := h.look(own)
	past := h.follow(answer, h.lookBack)
	onlyLive := h.playsLive(past, live, a)
	switch {
	case no.silent != nil && (onlyLive || past.status >= http.StatusBadRequest):
		live.send(w, no.silent)
	case onlyLive:
		h.refuse(w, live, no, "the origin answers only with live")
	case past.status == http.StatusNotFound && live.status == http.StatusOK:
		h.refuse(w, live, no, "the origin does not have it")
	case query != q.URL.RawQuery: // it waits for a version of the playlist
		return false
	default:
		answer.relay(w, "")
	}
	return true
}

// refuse says why a position cannot be played, and what can.
func (h *Handler) refuse(w http.ResponseWriter, live *view, no refusal, origin string) {
	now := h.cfg.Now()
	reach := h.cfg.Recorder.Reach(live.stream, now)
	if m := live.manifest(); m != nil {
		for _, variant := range m.Variants[:min(len(m.Variants), maxRenditions)] {
			s, _ := h.cfg.Catalog.StreamOf(live.q.KeyOf(variant.URL))
			reach = max(reach, h.cfg.Recorder.Reach(s, now))
		}
	}
	held := "Nothing is held"
	if reach = reach.Truncate(time.Second); reach > 0 && live.shared {
		held = "What is held begins " + reach.String() + " ago, at " + now.Add(-reach).UTC().Format(time.DateTime) + " UTC"
	}
	live.refuse(w, no.status, no.why+", and "+origin+". "+held+".")
}

// playsLive reports whether the answer to a request for the past is only the live one again. Both are at the end of their redirects.
func (h *Handler) playsLive(past, live *view, a *ask) bool {
	if to := past.location(); to != nil {
		return sameAddress(to, live.location(), a)
	}
	if past.status != http.StatusOK || live.status != http.StatusOK {
		return false
	}
	p, l := past.manifest(), live.manifest()
	if p != nil && l != nil && len(p.Variants) > 0 {
		return h.variantsPlayLive(past, live, a)
	}
	if l != nil && len(l.Variants) > 0 { // the origin has chosen a variant
		return slices.ContainsFunc(l.Variants[:min(len(l.Variants), maxProbes)], func(variant manifest.Variant) bool {
			one := h.variant(live, variant.URL, h.look)
			return one != nil && one.status == http.StatusOK && sameWindow(past, one, a.distance(h.cfg.Now()))
		})
	}
	return sameWindow(past, live, a.distance(h.cfg.Now()))
}

func (h *Handler) variant(of *view, address string, get func(*share.Request) *view) *view {
	if q := derive(of.q.Context(), of.q, manifest.Ref{URL: address}); q != nil {
		return h.follow(get(q), get)
	}
	return nil
}

// variantsPlayLive judges a multivariant playlist by the first of its variants that answers.
func (h *Handler) variantsPlayLive(past, live *view, a *ask) bool {
	variants, twins := past.manifest().Variants, live.manifest().Variants
	for _, v := range variants[:min(len(variants), maxRenditions)] {
		if key := past.q.KeyOf(v.URL); key != "" && !slices.ContainsFunc(twins, func(t manifest.Variant) bool { return t.URL == v.URL }) {
			h.cfg.Catalog.NotePast(key)
		}
	}
	for _, v := range variants[:min(len(variants), maxProbes)] {
		twin := live
		address := live.q.Base().String()
		if len(twins) > 0 {
			i := slices.IndexFunc(twins, func(t manifest.Variant) bool { return withoutQuery(t.URL) == withoutQuery(v.URL) })
			if i < 0 {
				i = slices.IndexFunc(twins, func(t manifest.Variant) bool { return t.Bandwidth == v.Bandwidth })
			}
			if address = twins[max(i, 0)].URL; address == v.URL {
				return true
			}
			twin = h.variant(live, address, h.look)
		}
		switch own := h.variant(past, v.URL, h.look); {
		case own == nil || twin == nil:
			from, _ := url.Parse(v.URL) // nil compares as different
			to, _ := url.Parse(address)
			return sameAddress(from, to, a)
		case own.location() != nil:
			return sameAddress(own.location(), twin.location(), a)
		case own.status == http.StatusOK && twin.status == http.StatusOK:
			return sameWindow(own, twin, a.distance(h.cfg.Now()))
		}
	}
	return false
}

// sameAddress judges a URL that we may not fetch: it is the live one if it has kept nothing
// of the position, and differs at most in its server and in the values of its parameters, as tokens do.
func sameAddress(past, live *url.URL, a *ask) bool {
	if past == nil || live == nil || past.Path != live.Path {
		return false
	}
	for field := range strings.SplitSeq(a.asked, "&") {
		_, value, _ := strings.Cut(field, "=")
		if start, _, _ := strings.Cut(value, "-"); strings.Contains(past.RawQuery, "="+start) && !strings.Contains(live.RawQuery, "="+start) {
			return false
		}
	}
	return slices.Equal(slices.Sorted(maps.Keys(past.Query())), slices.Sorted(maps.Keys(live.Query())))
}

// seemsLive judges a manifest that the parser has refused.
func seemsLive(text []byte) bool {
	if bytes.Contains(text, []byte("#EXTM3U")) {
		return bytes.Contains(text, []byte("#EXT-X-")) && !bytes.Contains(text, []byte("#EXT-X-ENDLIST"))
	}
	return bytes.Contains(text, []byte("<MPD")) && bytes.Contains(text, []byte("dynamic"))
}
