package m3u

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"strings"

	"golang.org/x/net/http/httpguts"

	"slwcache/internal/redact"
)

const maxHeaders = 32 // of one channel

var (
	scheme  = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]{0,15}://`)
	percent = regexp.MustCompile(`%([0-9A-Fa-f]{2})?`)
)

// parseURL quotes no part of the text but its scheme.
func parseURL(location string, base *url.URL) (*url.URL, error) {
	if location = unquote(location); len(location) > maxURL {
		return nil, fmt.Errorf("a URL is longer than %d bytes", maxURL)
	}
	start := scheme.FindString(location)
	rest := location[len(start):]
	switch start = strings.ToLower(start); start {
	case "http://", "https://", "rtsp://", "rtsps://", "udp://", "rtp://":
	case "igmp://":
		start = "udp://"
	case "icy://", "icyx://":
		start = "http://"
	case "":
		if base == nil || strings.ContainsAny(rest, " <") || !strings.ContainsAny(rest, "/.") {
			return nil, errors.New("a line is neither a tag nor a URL")
		}
	default:
		return nil, fmt.Errorf("%s is not a scheme that slwcache reads: udp, rtp, http, https or rtsp", start)
	}
	u, err := url.Parse(start + strings.ReplaceAll(rest, " ", "%20"))
	if err != nil {
		u, err = url.Parse(start + escaped(rest))
	}
	if err == nil && start == "" {
		u = base.ResolveReference(u)
	}
	if err != nil || u.Hostname() == "" {
		return nil, errors.New("a URL has no valid host and port")
	}
	return u, nil
}

// escaped repairs what players let pass: a bare %, and any character before the @.
func escaped(rest string) string {
	rest = percent.ReplaceAllStringFunc(strings.ReplaceAll(rest, " ", "%20"), func(found string) string {
		if found == "%" {
			return "%25"
		}
		return found
	})
	host, _ := cutAny(rest, "/")
	at := strings.LastIndexByte(host, '@')
	if at < 0 {
		return rest
	}
	var login strings.Builder
	for _, b := range []byte(rest[:at]) {
		if b == '%' || httpguts.IsTokenRune(rune(b)) && !strings.ContainsRune("#^`|", rune(b)) || b == ':' && rest[0] != '[' { // an IPv6 source is no user and password
			login.WriteByte(b)
		} else {
			fmt.Fprintf(&login, "%%%02X", b)
		}
	}
	return login.String() + rest[at:]
}

// nameOf names a channel that the list does not.
func nameOf(u *url.URL) string {
	folder, file := path.Split(strings.TrimRight(redact.Rules{}.Path(u.Path), "/"))
	name := strings.TrimSuffix(file, path.Ext(file))
	switch name {
	case "index", "playlist", "master", "mpegts":
		name = path.Base(folder)
	}
	if strings.Trim(name, "/.*") == "" {
		name = u.Host
	}
	return text(name)
}

// option takes VLC's and Kodi's ways to ask for a request header.
func (p *parser) option(name, value string) {
	switch name = strings.TrimPrefix(strings.TrimLeft(name, "-:"), "http-"); name {
	case "user-agent", "referrer", "referer", "origin", "cookie":
		p.setHeader(name, value)
	case "inputstream.adaptive.stream_headers", "inputstream.adaptive.manifest_headers", "inputstream.adaptive.common_headers":
		p.pairHeaders(value)
	}
}

// pairHeaders takes Name=value&Name=value.
func (p *parser) pairHeaders(pairs string) {
	for pair := range strings.FieldsFuncSeq(pairs, func(r rune) bool { return r == '&' || r == '|' }) {
		name, value, _ := strings.Cut(pair, "=")
		if plain, err := url.PathUnescape(value); err == nil {
			value = plain
		}
		p.setHeader(strings.TrimPrefix(trim(name), "!"), unquote(value))
	}
}

func (p *parser) jsonHeaders(object string) {
	var headers map[string]string
	if json.Unmarshal([]byte(object), &headers) != nil {
		p.flaw("#EXTHTTP is not a JSON object of texts")
	}
	for name, value := range headers {
		p.setHeader(name, value)
	}
}

func (p *parser) setHeader(name, value string) {
	switch strings.ToLower(name) {
	case "referrer":
		name = "Referer"
	case "connection", "content-length", "transfer-encoding", "upgrade", "range", "accept-encoding", // the source's own business
		"seekable", "verifypeer", "connection-timeout", "reconnect", "reconnect_streamed", "reconnect_at_eof", "reconnect_delay_max": // Kodi's
		return
	}
	switch {
	case value == "":
	case len(name)+len(value) > maxURL:
		p.flaw(fmt.Sprintf("a request header is longer than %d bytes", maxURL))
	case !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value):
		p.flaw("a request header has a character that HTTP forbids")
	case len(p.next.Header) == maxHeaders:
		p.flaw(fmt.Sprintf("a channel has more than %d request headers", maxHeaders))
	default:
		if p.next.Header == nil {
			p.next.Header = http.Header{}
		}
		p.next.Header.Set(name, value)
	}
}
