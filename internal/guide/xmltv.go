package guide

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
)

const (
	maxDepth     = 32
	maxNameBytes = 512 // of an id or a display name
)

type limits struct {
	bytes, token int64
	programmes   int
	names        int // channels and display names together
}

var defaultLimits = limits{bytes: 1 << 30, token: 1 << 20, programmes: 2_000_000, names: 200_000}

// document is what we keep of an XMLTV file, in the file's order.
type document struct {
	programmes     map[string][]programme // by channel id
	aliases        []alias
	count          int
	backwards      int // programmes that stop before they start
	firstBackwards int // the line of the first
}

type alias struct{ name, id string }

type parser struct {
	document
	zone    *time.Location
	limits  limits
	depth   int
	channel string // the id of the <channel> that we are in
	naming  bool   // whether we are in its <display-name>
	name    []byte
}

func parse(r io.Reader, zone *time.Location, l limits) (*document, error) {
	in, err := newTokens(r, l)
	if err != nil {
		return nil, err
	}
	p := parser{document: document{programmes: map[string][]programme{}}, zone: zone, limits: l}
	for {
		token, line, err := in.next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err == nil {
			err = p.take(token, line)
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
	}
	if p.count == 0 {
		return nil, errors.New("no programmes: want XMLTV, with <programme> elements inside <tv>")
	}
	return &p.document, nil
}

func (p *parser) take(token xml.Token, line int) error {
	if len(p.programmes)+len(p.aliases) > p.limits.names {
		return fmt.Errorf("more than %d channels and display names", p.limits.names)
	}
	switch t := token.(type) {
	case xml.StartElement:
		p.depth++
		return p.enter(t, line)
	case xml.CharData:
		if p.naming {
			p.name = append(p.name, t...)
			if len(p.name) > maxNameBytes {
				return fmt.Errorf("a display name is longer than %d bytes", maxNameBytes)
			}
		}
	case xml.EndElement:
		p.depth--
		if p.depth == 2 && p.naming {
			p.aliases = append(p.aliases, alias{strings.TrimSpace(string(p.name)), p.channel})
			p.naming, p.name = false, p.name[:0]
		}
		if p.depth == 1 {
			p.channel = ""
		}
	}
	return nil
}

func (p *parser) enter(e xml.StartElement, line int) (err error) {
	switch name := e.Name.Local; {
	case p.depth > maxDepth:
		return fmt.Errorf("elements nest deeper than %d", maxDepth)
	case p.depth == 1 && name != "tv":
		return fmt.Errorf("not XMLTV: the root element is %.40q, want \"tv\"", name)
	case p.depth == 2 && name == "programme":
		return p.addProgramme(e, line)
	case p.depth == 2 && name == "channel":
		p.channel, err = channelID(e, "id")
	case p.depth == 3 && name == "display-name":
		p.naming = p.channel != ""
	}
	return err
}

func (p *parser) addProgramme(e xml.StartElement, line int) error {
	p.count++
	if p.count > p.limits.programmes {
		return fmt.Errorf("more than %d programmes", p.limits.programmes)
	}
	id, err := channelID(e, "channel")
	if err != nil {
		return err
	}
	start, err := parseTime(attribute(e, "start"), p.zone)
	if err != nil {
		return fmt.Errorf("start %w", err)
	}
	entry := programme{start: start.Unix(), end: noStop}
	if text := attribute(e, "stop"); text != "" {
		stop, err := parseTime(text, p.zone)
		if err != nil {
			return fmt.Errorf("stop %w", err)
		}
		entry.end = stop.Unix()
		// Honest guides do this when the clocks go back, so it is no error.
		if stop.Before(start) {
			entry.end = noStop
			p.backwards++
			p.firstBackwards = cmp.Or(p.firstBackwards, line)
		}
	}
	p.programmes[id] = append(p.programmes[id], entry)
	return nil
}

func channelID(e xml.StartElement, name string) (string, error) {
	id := attribute(e, name)
	if id == "" || len(id) > maxNameBytes {
		return "", fmt.Errorf("<%s> needs the attribute %q, of 1 to %d bytes", e.Name.Local, name, maxNameBytes)
	}
	return strings.Clone(id), nil // lets go of any padding
}

func attribute(e xml.StartElement, name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name {
			return strings.TrimSpace(a.Value)
		}
	}
	return ""
}

const timeLayout = "20060102150405"

// zoneOffsets leaves out names with several meanings in wide use: CST, IST, AST.
var zoneOffsets = map[string]string{
	"Z": "+0000", "UT": "+0000", "UTC": "+0000", "GMT": "+0000", "WET": "+0000",
	"BST": "+0100", "WEST": "+0100", "CET": "+0100", "MET": "+0100",
	"CEST": "+0200", "MEST": "+0200", "EET": "+0200", "SAST": "+0200",
	"EEST": "+0300", "MSK": "+0300", "HKT": "+0800", "SGT": "+0800", "AWST": "+0800",
	"JST": "+0900", "KST": "+0900", "ACST": "+0930", "ACDT": "+1030",
	"AEST": "+1000", "AEDT": "+1100", "NZST": "+1200", "NZDT": "+1300",
	"EDT": "-0400", "EST": "-0500", "CDT": "-0500", "MDT": "-0600", "MST": "-0700",
	"PDT": "-0700", "PST": "-0800", "AKDT": "-0800", "AKST": "-0900", "HST": "-1000",
}

// parseTime reads YYYYMMDD[hh[mm[ss]]] and an optional zone.
func parseTime(text string, zone *time.Location) (time.Time, error) {
	rest := strings.TrimLeft(text, "0123456789")
	digits := text[:len(text)-len(rest)]
	if len(digits) < len("YYYYMMDD") || len(digits) > len(timeLayout) || len(digits)%2 != 0 {
		return time.Time{}, fmt.Errorf("%.40q: want a time such as \"20160630210000 +0100\"", text)
	}
	rest = strings.TrimSpace(rest)
	if rest != "" {
		zone = parseZone(rest)
		if zone == nil {
			return time.Time{}, fmt.Errorf("%.40q: the zone %.20q is ambiguous or unknown; write an offset such as +0100", text, rest)
		}
	}
	t, err := time.ParseInLocation(timeLayout[:len(digits)], digits, zone)
	if err != nil {
		return time.Time{}, fmt.Errorf("%.40q: no such date or time of day", text)
	}
	return t, nil
}

func parseZone(text string) *time.Location {
	if offset, ok := zoneOffsets[strings.ToUpper(text)]; ok {
		text = offset
	}
	for _, layout := range []string{"-0700", "-07:00", "-07"} {
		if t, err := time.ParseInLocation(layout, text, time.UTC); err == nil {
			return t.Location()
		}
	}
	return nil
}
