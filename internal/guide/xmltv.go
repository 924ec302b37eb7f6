package guide

import (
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
	if p.count++; p.count > p.limits.programmes {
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
			if p.backwards++; p.backwards == 1 {
				p.firstBackwards = line
			}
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
