package guide

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/html"

	"slwcache/internal/feed"
)

const (
	maxBytes     = 1 << 30
	maxNameBytes = 512     // of an id or a display name
	maxTextBytes = 8 << 10 // of a title or a description
	maxDetails   = 16      // of one programme
)

type limits struct {
	token      int
	programmes int
	names      int // channels and display names together
	details    int // bytes, packed
}

var defaultLimits = limits{token: 1 << 20, programmes: 2_000_000, names: 200_000, details: 64 << 20}

var (
	// kept are the elements of a programme that we pass on, in the order that XMLTV demands.
	kept = []string{"title", "sub-title", "desc", "category", "episode-num"}
	// others end a text whose own end tag is missing. Any other tag is taken for markup in it.
	others = []string{"credits", "date", "keyword", "language", "length", "icon", "url", "country", "video", "audio", "rating", "star-rating", "image"}
)

// document is what we keep of an XMLTV file, in the file's order.
type document struct {
	programmes map[string][]programme // by channel id
	aliases    []alias
	count      int
	details    details
}

type alias struct{ name, id string }

type parser struct {
	document
	in      *tokens
	zone    *time.Location
	limits  limits
	packer  *packer
	root    string // the first element
	open    bool   // whether </tv> is still to come
	channel string // the id of the <channel> that we are in
	entry   entry  // the <programme> that we are in, if it has a channel
	field   detail // the element whose text we gather, if it has a name
	text    []byte
}

func parse(f *feed.File, zone *time.Location, l limits) (*document, error) {
	p := parser{document: document{programmes: map[string][]programme{}}, in: newTokens(f, l.token), zone: zone, limits: l, packer: newPacker(l.details)}
	for kind := p.in.next(); kind != html.ErrorToken; kind = p.in.next() {
		p.take(kind)
		if p.count > l.programmes {
			return nil, fmt.Errorf("line %d: more than %d programmes", p.in.line, l.programmes)
		}
		if len(p.programmes)+len(p.aliases) > l.names {
			return nil, fmt.Errorf("line %d: more than %d channels and display names", p.in.line, l.names)
		}
	}
	switch err := p.in.failure(); {
	case errors.Is(err, feed.ErrCut):
		p.in.flaw(err.Error())
	case err != nil:
		return nil, fmt.Errorf("line %d: %w", p.in.line, err)
	case p.open:
		p.in.flaw("it is cut off before </tv>")
	}
	p.field = detail{} // half a text
	p.endEntry()
	p.details = p.packer.finish()
	switch {
	case p.count == 0 && p.root != "" && p.root != "tv":
		return nil, fmt.Errorf("not XMLTV: the root element is %.40q, want \"tv\"", p.root)
	case p.count == 0:
		return nil, f.Flaws.Nothing("no programmes: want XMLTV, with <programme> elements inside <tv>")
	}
	return &p.document, nil
}

func (p *parser) take(kind html.TokenType) {
	if kind == html.TextToken {
		if p.field.name != "" && len(p.text) <= maxTextBytes {
			p.text = append(p.text, p.in.text()...)
		}
		return
	}
	tag, _ := p.in.TagName()
	if tag == nil {
		return
	}
	name := string(tag)
	if p.root == "" {
		p.root = name
	}
	if kind != html.EndTagToken {
		p.enter(name)
	}
	if kind != html.StartTagToken {
		p.leave(name)
	}
}

func (p *parser) enter(name string) {
	switch {
	case name == "tv":
		p.open = true
	case name == "programme":
		p.endEntry()
		p.addProgramme()
	case name == "channel":
		p.endEntry()
		p.channel = p.channelID(p.in.attributes("id")[0], `a <channel> needs an "id"`)
	case name == "display-name" && p.channel != "":
		p.endField()
		p.field.name = name
	case p.entry.channel != "" && slices.Contains(kept, name):
		p.endField()
		p.field = detail{name: name, qualifier: p.in.attributes(qualifier(name))[0]}
	case slices.Contains(others, name):
		p.endField()
	case p.field.name != "" && len(p.text) <= maxTextBytes:
		p.text = append(p.text, ' ')
	}
}

func (p *parser) leave(name string) {
	switch name {
	case "tv":
		p.open = false
		p.endEntry()
	case "programme", "channel":
		p.endEntry()
	case p.field.name:
		p.endField()
	}
}

func (p *parser) endField() {
	field := p.field
	field.text = clean(p.text)
	p.field, p.text = detail{}, p.text[:0]
	switch {
	case field.name == "" || field.text == "":
	case field.name == "display-name" && len(field.text) > maxNameBytes:
		p.in.flaw(fmt.Sprintf("a display name is longer than %d bytes", maxNameBytes))
	case field.name == "display-name":
		p.aliases = append(p.aliases, alias{field.text, p.channel})
	case len(p.entry.details) < maxDetails && len(field.qualifier) <= maxNameBytes:
		field.text = strings.ToValidUTF8(field.text[:min(len(field.text), maxTextBytes)], "")
		p.entry.details = append(p.entry.details, field)
	}
}

func (p *parser) endEntry() {
	p.endField()
	if p.entry.channel != "" && !p.packer.add(p.entry) {
		p.in.flaw(fmt.Sprintf("titles and descriptions take more than %d bytes when packed", p.limits.details))
	}
	p.channel, p.entry = "", entry{details: p.entry.details[:0]}
}

func (p *parser) addProgramme() {
	values := p.in.attributes("channel", "start", "stop")
	id := p.channelID(values[0], `a <programme> needs a "channel"`)
	if id == "" {
		return
	}
	start, err := parseTime(values[1], p.zone)
	if err != nil {
		p.in.flaw("start " + err.Error())
		return
	}
	added := programme{start: start.Unix(), end: noStop, ordinal: p.count}
	if values[2] != "" {
		switch stop, err := parseTime(values[2], p.zone); {
		case err != nil:
			p.in.flaw("stop " + err.Error())
		case stop.Before(start): // as in honest guides when the clocks go back
			p.in.flaw("a stop lies before its start")
		default:
			added.end = stop.Unix()
		}
	}
	p.count++
	p.programmes[id] = append(p.programmes[id], added)
	p.entry.channel, p.entry.programme = id, added
}

func (p *parser) channelID(id, need string) string {
	if id == "" || len(id) > maxNameBytes {
		p.in.flaw(fmt.Sprintf("%s, of 1 to %d bytes", need, maxNameBytes))
		return ""
	}
	return strings.Clone(id) // lets go of any padding
}
