// Package routes has IPTV's paths on the HTTP ports: the list's channels under /tv/, and udpxy's /udp/ and /rtp/.
package routes

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"slwcache/internal/guide"
	"slwcache/internal/tv"
	"slwcache/internal/tv/catchup"
	"slwcache/internal/tv/m3u"
	"slwcache/internal/tv/output/stream"
	"slwcache/internal/tv/source/multicast"
	"slwcache/internal/tv/tuner"
)

// Prefix is the folder of the list's channels.
const Prefix = "/tv/"

const (
	listName, guideName = "playlist.m3u", "guide.xml"
	streamName, hlsName = "mpegts", "index.m3u8"
)

// Routes is a front.Routes.
type Routes struct {
	// List returns the list in force. With nil there is no /tv/.
	List func() *m3u.List
	// MayJoin says which groups viewers may name. With nil there is no /udp/ or /rtp/.
	MayJoin func(group netip.Addr) bool
	Channel func(tv.Listing) *tuner.Channel
	// HLS serves a channel's playlist or segment, by its name.
	HLS func(w http.ResponseWriter, r *http.Request, c *tuner.Channel, viewer netip.Addr, name string)
	// Guide returns the one in force, and whether any is named: it may have yet to arrive.
	Guide func() (g *guide.Guide, named bool)
	Zone  *time.Location // of the times in ?playseek=
}

func isGroup(path string) bool {
	return strings.HasPrefix(path, "/udp/") || strings.HasPrefix(path, "/rtp/")
}

// Takes implements front.Routes.
func (s *Routes) Takes(path string) bool {
	return s.List != nil && strings.HasPrefix(path, Prefix) || s.MayJoin != nil && isGroup(path)
}

// Serve implements front.Routes.
func (s *Routes) Serve(w http.ResponseWriter, r *http.Request, viewer netip.Addr) {
	const methods = "GET, HEAD, OPTIONS"
	h := w.Header()
	h.Set("Access-Control-Allow-Origin", "*")
	h.Set("Access-Control-Expose-Headers", "*")
	h.Set("X-Content-Type-Options", "nosniff")
	switch {
	case r.Method == http.MethodOptions:
		h.Set("Access-Control-Allow-Methods", methods)
		h.Set("Access-Control-Allow-Headers", "*")
		h.Set("Access-Control-Max-Age", "7200")
		w.WriteHeader(http.StatusNoContent)
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		h.Set("Allow", methods)
		refuse(w, http.StatusMethodNotAllowed, "channels take only "+methods)
	case isGroup(r.URL.Path):
		s.serveGroup(w, r, viewer)
	case r.URL.Path == Prefix+listName:
		s.serveList(w, r)
	case r.URL.Path == Prefix+guideName:
		s.serveGuide(w, r)
	default:
		s.serveChannel(w, r, viewer)
	}
}

func refuse(w http.ResponseWriter, status int, why string) {
	w.Header().Set("Cache-Control", "no-store")
	http.Error(w, "slwcache: "+why, status)
}

func (s *Routes) serveGuide(w http.ResponseWriter, r *http.Request) {
	g, named := s.Guide()
	switch listings := s.List().Listings(); {
	case len(listings) == 0:
		s.refuseUnlisted(w)
	case !named:
		refuse(w, http.StatusNotFound, "there is no guide: neither --guide nor the channel list names one")
	case g.Empty(): // a player would keep that for a day
		refuse(w, http.StatusServiceUnavailable, "the guide has not been read yet; the gateway's log says why")
	default:
		w.Header().Set("Content-Type", "application/xml; charset=utf-8")
		w.Header().Set("Content-Security-Policy", "sandbox") // its text is the provider's
		if r.Method == http.MethodGet && g.Write(w, listings) != nil {
			panic(http.ErrAbortHandler) // or a part would pass for the whole
		}
	}
}

func (s *Routes) serveGroup(w http.ResponseWriter, r *http.Request, viewer netip.Addr) {
	group, err := multicast.ParseGroup(r.URL.RequestURI())
	switch {
	case err != nil:
		refuse(w, http.StatusBadRequest, err.Error())
	case !s.MayJoin(group.Addr()):
		refuse(w, http.StatusForbidden, multicast.ErrNotAllowed.Error())
	default:
		address, _ := multicast.Parse(r.URL.RequestURI()) // as ParseGroup
		s.serveStream(w, r, tv.Listing{Address: address, ID: "/udp/" + group.String()}, viewer)
	}
}

func (s *Routes) serveChannel(w http.ResponseWriter, r *http.Request, viewer netip.Addr) {
	path := strings.TrimPrefix(r.URL.Path, Prefix)
	id, name := path, streamName
	listing, found := s.List().Find(id)
	if i := strings.LastIndexByte(path, '/'); !found && i >= 0 {
		id, name = path[:i], path[i+1:]
		listing, found = s.List().Find(id)
	}
	if !found {
		s.refuseUnlisted(w)
		return
	}
	if plain, shift := flussonic(name); shift != "" {
		name, r = plain, r.Clone(r.Context())
		r.URL.RawQuery = strings.TrimSuffix(shift+"&"+r.URL.RawQuery, "&")
	}
	switch {
	case name == streamName, name == "":
		s.serveStream(w, r, listing, viewer)
	case name == hlsName, strings.Contains(name, "-") && !strings.HasSuffix(name, ".m3u8"): // a segment's name has a dash
		s.HLS(w, r, s.Channel(listing), viewer, name)
	default:
		refuse(w, http.StatusNotFound, "a channel is played as "+streamName+" or "+hlsName)
	}
}

// refuseUnlisted has players try again while the provider's list has yet to arrive.
func (s *Routes) refuseUnlisted(w http.ResponseWriter) {
	if len(s.List().Listings()) == 0 {
		refuse(w, http.StatusServiceUnavailable, "the channel list has not been read yet; the gateway's log says why")
	} else {
		refuse(w, http.StatusNotFound, "there is no such channel; "+Prefix+listName+" lists them")
	}
}

func (s *Routes) serveStream(w http.ResponseWriter, r *http.Request, l tv.Listing, viewer netip.Addr) {
	shift, _, err := catchup.Parse(r.URL.RawQuery, s.Zone)
	if err != nil {
		refuse(w, http.StatusBadRequest, err.Error())
		return
	}
	stream.Serve(w, r, s.Channel(l), viewer, shift)
}

func (s *Routes) serveList(w http.ResponseWriter, r *http.Request) {
	listings, output := s.List().Listings(), r.URL.Query().Get("output")
	name := map[string]string{"": streamName, "mpegts": streamName, "ts": streamName, "hls": hlsName, "m3u8": hlsName}[output]
	switch {
	case name == "":
		refuse(w, http.StatusBadRequest, fmt.Sprintf("output=%.20q: give mpegts or hls", output))
		return
	case len(listings) == 0: // a player would drop the channels that it knows
		s.refuseUnlisted(w)
		return
	}
	links := m3u.Links{Base: baseOf(r) + Prefix, Suffix: "/" + name}
	if _, named := s.Guide(); named {
		links.Guide = links.Base + guideName
	}
	w.Header().Set("Content-Type", "audio/x-mpegurl; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store") // it depends on the request's header
	if r.Method == http.MethodGet {
		_ = m3u.Write(w, listings, links) // the viewer has left
	}
}

// baseOf is the scheme and host by which a viewer reached us, perhaps through a proxy that ends TLS.
func baseOf(r *http.Request) string {
	if r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https" {
		return "https://" + r.Host
	}
	return "http://" + r.Host
}
