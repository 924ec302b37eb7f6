package m3u

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"unicode/utf8"

	"slwcache/internal/feed"
	"slwcache/internal/tv"
)

const (
	maxBytes    = 256 << 20
	maxChannels = 500_000
	maxLine     = 1 << 20  // some hold a whole logo
	maxURL      = 16 << 10 // also of a header
	maxText     = 512      // bytes of a name, a group or an id
)

// entry is what has been said about the next address.
type entry struct {
	tv.Listing
	line int // of its #EXTINF, or 0
}

type parser struct {
	file     *feed.File
	line     int
	listings []tv.Listing
	next     entry
	group    string      // of an #EXTGRP between entries
	header   http.Header // of the first line, for every channel
	guide    string      // the first that a first line names
	hls      bool        // it begins as an HLS playlist does
	tagged   bool        // it has an #EXTINF that no HLS playlist has
}

// parse reads the list that came from location.
func parse(f *feed.File, location string) (*lineup, error) {
	p := parser{file: f}
	var buffer []byte
	for more := true; more; {
		p.line++
		var err error
		buffer, err = readLine(f.Reader, buffer[:0])
		line := string(buffer)
		more = err == nil
		switch {
		case errors.Is(err, feed.ErrCut):
			p.flaw(err.Error())
		case err != nil && !errors.Is(err, io.EOF):
			return nil, err
		case len(line) > maxLine:
			p.flaw(fmt.Sprintf("a line is longer than %d bytes", maxLine))
			if line[0] != '#' {
				p.next = entry{}
			}
		case len(p.listings) == 0 && isPage(line):
			return nil, errors.New("it is a web page or XML, not an M3U channel list; check the address and the login")
		default:
			p.take(line)
		}
		if len(p.listings) > maxChannels {
			return nil, fmt.Errorf("more than %d channels", maxChannels)
		}
	}
	p.abandon()
	if p.hls && !p.tagged {
		return nil, errors.New("it is the HLS playlist of one stream, not a channel list; write its URL as a line of a list")
	}
	if len(p.listings) == 0 {
		return nil, f.Flaws.Nothing("no channels: want M3U, with an #EXTINF line and a URL for each")
	}
	hideLogins(p.listings, location)
	return &lineup{p.listings, assignIDs(p.listings), p.guide}, nil
}

// readLine ends a line at LF, CR or CRLF. Of a long one it keeps only enough to tell.
func readLine(in *bufio.Reader, line []byte) ([]byte, error) {
	for {
		b, err := in.ReadByte()
		if err != nil || b == '\n' {
			return line, err
		}
		if b == '\r' {
			for _, follows := range []string{"\n", "\r\n"} { // the second from converting twice
				if next, _ := in.Peek(len(follows)); string(next) == follows {
					_, _ = in.Discard(len(follows))
					break
				}
			}
			return line, nil
		}
		if len(line) <= maxLine {
			line = append(line, b)
		}
	}
}

func isPage(line string) bool {
	line = strings.ToLower(strings.TrimSpace(line))
	return strings.HasPrefix(line, "<!doctype") || strings.HasPrefix(line, "<html") || strings.HasPrefix(line, "<?xml")
}

func (p *parser) flaw(cause string) { p.file.Flaws.Add(p.line, cause) }

func (p *parser) abandon() {
	if p.next.line > 0 {
		p.file.Flaws.Add(p.next.line, "an #EXTINF has no URL")
		p.next = entry{}
	}
}

func (p *parser) take(line string) {
	if line = trim(line); line == "" {
		return
	}
	if line[0] != '#' {
		p.add(line)
		return
	}
	if !utf8.ValidString(line) {
		p.flaw("bytes that are not UTF-8 are read as Latin-1; name another encoding in a line such as #EXTENC:windows-1251")
		line = feed.Mend(line)
	}
	tag, rest := cutAny(trim(line[1:]), ": \t")
	switch "#" + strings.ToUpper(tag) {
	case "#EXTM3U":
		if at := strings.Index(rest, "#EXTINF"); at >= 0 {
			defer p.take(rest[at:])
			rest = rest[:at]
		}
		p.abandon()
		attributes(rest, p.attribute)
		p.header, p.group, p.next = p.next.Header, "", entry{}
	case "#EXTENC":
		if !p.file.Declare(trim(rest)) {
			p.flaw("#EXTENC names an unknown encoding")
		}
	case "#EXTINF":
		p.abandon()
		p.describe(rest)
	case "#EXTGRP":
		if p.next.line == 0 {
			p.group = text(rest)
		} else if p.next.Group == "" {
			p.next.Group = text(rest)
		}
	case "#EXTIMG":
		p.attribute("logo", rest)
	case "#EXTVLCOPT", "#EXTVLCOPT--", "#KODIPROP":
		name, value, _ := strings.Cut(rest, "=")
		p.option(strings.ToLower(trim(name)), unquote(value))
	case "#EXTHTTP":
		p.jsonHeaders(rest)
	case "#EXT-X-TARGETDURATION", "#EXT-X-MEDIA-SEQUENCE", "#EXT-X-STREAM-INF":
		p.hls = p.hls || len(p.listings) == 0
	}
}

// describe takes what follows #EXTINF: a duration, attributes, a comma and a name.
func (p *parser) describe(rest string) {
	p.next.line = p.line
	rest = trim(rest)
	p.tagged = p.tagged || strings.HasPrefix(rest, "-") || strings.Contains(rest, "tvg-") || strings.Contains(rest, "group-title")
	name := attributes(strings.TrimLeft(rest, "-+.0123456789"), p.attribute)
	p.next.Name = cmp.Or(text(name), p.next.Name)
}

func (p *parser) attribute(name, value string) {
	switch e := &p.next; name {
	case "tvg-id":
		if e.GuideID = text(value); isPlaceholder(e.GuideID) {
			e.GuideID = ""
		}
	case "tvg-name":
		e.Name = text(value)
	case "tvg-logo", "logo":
		if e.Logo == "" && len(value) <= maxURL {
			e.Logo = strings.Clone(trim(value))
		}
	case "x-tvg-url", "url-tvg", "tvg-url":
		p.guide = cmp.Or(p.guide, guideURL(value, p.file.URL))
	case "group-title":
		e.Group = text(value)
	case "tvg-chno", "channel-number", "ch-number":
		e.Number = cmp.Or(e.Number, text(value))
	case "radio":
		e.Radio = strings.EqualFold(value, "true") || value == "1"
	default:
		p.option(name, value)
	}
}

// guideURL returns the first of the URLs in an attribute. A provider may not name a file of ours.
func guideURL(value string, base *url.URL) string {
	for _, next := range []string{",http", ", http", ";http", " http"} {
		value, _, _ = strings.Cut(value, next)
	}
	if value = strings.Trim(value, " ,;"); value == "" {
		return ""
	}
	u, err := cmp.Or(base, new(url.URL)).Parse(value)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return ""
	}
	return u.String()
}

// isPlaceholder knows what providers' scripts write for no id.
func isPlaceholder(id string) bool {
	switch strings.ToLower(id) {
	case "null", "(null)", "none", "n/a", "undefined", "-":
		return true
	}
	return false
}

func (p *parser) add(line string) {
	defer func() { p.next = entry{} }()
	location, headers, _ := strings.Cut(line, "|")
	base := p.file.URL
	if p.next.line == 0 { // any stray text would pass for a relative URL
		base = nil
	}
	u, err := parseURL(trim(location), base)
	if err != nil {
		p.flaw(err.Error())
		return
	}
	p.pairHeaders(headers)
	l := p.next.Listing
	l.URL, l.Group = u, cmp.Or(l.Group, p.group)
	if l.Header == nil {
		l.Header = p.header
	}
	for name, values := range p.header {
		if l.Header[name] == nil {
			l.Header[name] = values
		}
	}
	if l.Name == "" {
		l.Name = cmp.Or(l.GuideID, nameOf(u))
	}
	p.listings = append(p.listings, l)
}
