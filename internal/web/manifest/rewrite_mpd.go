package manifest

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"html"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

const maxBases = 8 // alternatives that one URL is checked against

var (
	// These read an element that the XML decoder has accepted.
	startTag     = regexp.MustCompile(`^<(?:[^>"']|"[^"]*"|'[^']*')*>`)
	xmlAttribute = regexp.MustCompile(`([^\s=<]+)\s*=\s*("[^"]*"|'[^']*')`)
	xmlText      = regexp.MustCompile(`(?s)^(?:\s|<!--.*?-->)*(?:<!\[CDATA\[\s*(.*?)\s*\]\]>|([^<]*[^<\s]))`)
	word         = regexp.MustCompile(`\S+`)
	xmlEscaper   = strings.NewReplacer("&", "&amp;", "<", "&lt;", `"`, "&quot;", "'", "&apos;")

	jsonURI = regexp.MustCompile(`"(?:RELOAD-)?URI"\s*:\s*("(?:[^"\\]|\\.)*")`)
)

// segmentAttributes hold URLs that are relative to the BaseURL of each representation that inherits them.
var segmentAttributes = map[string][]string{
	"SegmentTemplate":     {"media", "initialization", "index", "bitstreamSwitching"},
	"SegmentURL":          {"media", "index"},
	"Initialization":      {"sourceURL"},
	"RepresentationIndex": {"sourceURL"},
	"BitstreamSwitching":  {"sourceURL"},
	"InitializationSet":   {"initialization"},
}

// mpdRewrite is the state of rewriting one MPD.
type mpdRewrite struct {
	*Rewriter
	text  []byte
	edits []edit
}

func (r *Rewriter) mpd(body []byte) []byte {
	doc, err := readDocument(body)
	if err != nil {
		return body
	}
	m := mpdRewrite{Rewriter: r, text: doc.text}
	m.level(doc.root, []*url.URL{r.Base})
	if len(m.edits) == 0 {
		return body
	}
	text := edited(doc.text, m.edits)
	if doc.charset != nil {
		if text, err = doc.charset.NewEncoder().Bytes(text); err != nil {
			return body
		}
	}
	return text
}

// level rewrites the MPD, a period, an adaptation set or a representation, and returns the bases of its representations.
func (m *mpdRewrite) level(e *element, bases []*url.URL) (leaves []*url.URL) {
	var own []*url.URL
	for _, b := range e.all("BaseURL") {
		m.content(b, bases)
		for _, base := range bases {
			if u, err := base.Parse(string(bytes.TrimSpace(b.text))); err == nil {
				own = withBases(own, u)
			}
		}
	}
	if own == nil {
		own = bases
	}
	levels := []string{"Period", "AdaptationSet", "Representation"}
	for _, name := range levels {
		for _, child := range e.all(name) {
			leaves = withBases(leaves, m.level(child, own)...)
		}
	}
	if leaves == nil {
		leaves = own
	}
	m.attributes(e, leaves)
	m.descend(e, leaves, append(levels, "BaseURL"))
	return leaves
}

func withBases(bases []*url.URL, more ...*url.URL) []*url.URL {
	for _, u := range more {
		if len(bases) < maxBases && !slices.Contains(bases, u) {
			bases = append(bases, u)
		}
	}
	return bases
}

func (m *mpdRewrite) descend(e *element, bases []*url.URL, done []string) {
	for name, children := range e.children {
		if slices.Contains(done, name) {
			continue
		}
		for _, child := range children {
			switch name {
			case "Location", "PatchLocation", "ImportedMPD":
				m.content(child, []*url.URL{m.Base})
			case "ContentSteering":
				m.content(child, nil)
			}
			m.attributes(child, bases)
			m.descend(child, bases, nil)
		}
	}
}

// content maps the URL between an element's tags.
func (m *mpdRewrite) content(e *element, bases []*url.URL) {
	start := e.span.start + len(startTag.Find(m.text[e.span.start:e.span.end]))
	switch at := xmlText.FindSubmatchIndex(m.text[start:e.span.end]); {
	case at == nil:
	case at[2] >= 0:
		m.url(span{start + at[2], start + at[3]}, bases, false)
	default:
		m.url(span{start + at[4], start + at[5]}, bases, true)
	}
}

func (m *mpdRewrite) attributes(e *element, bases []*url.URL) {
	scheme := e.attr("schemeIdUri")
	valued := e.name == "UTCTiming" && strings.Contains(scheme, ":http-") || strings.Contains(scheme, ":mpd-chaining:") || strings.Contains(scheme, ":dash:fallback:")
	linked := func(name string) bool { return name == "href" || name == "url" || name == "uri" }
	names := segmentAttributes[e.name]
	if names == nil && !valued && !slices.ContainsFunc(e.attrs, func(a xml.Attr) bool { return linked(a.Name.Local) }) {
		return
	}
	tag := startTag.Find(m.text[e.span.start:e.span.end])
	for _, at := range xmlAttribute.FindAllSubmatchIndex(tag, -1) {
		name := string(tag[at[2]:at[3]])
		prefix, local, _ := strings.Cut(name, ":")
		start, value := e.span.start+at[4]+1, tag[at[4]+1:at[5]-1]
		switch trimmed := bytes.TrimSpace(value); {
		case len(trimmed) == 0, prefix == "xmlns":
		case slices.Contains(names, name):
			start += cap(value) - cap(trimmed)
			m.url(span{start, start + len(trimmed)}, bases, true)
		case valued && name == "value", linked(name), linked(local):
			for _, w := range word.FindAllIndex(value, maxBases) {
				m.url(span{start + w[0], start + w[1]}, nil, true)
			}
		}
	}
}

// url maps the path of one URL, and leaves its query as it was escaped. With no bases it is a side matter, relative to the MPD.
func (m *mpdRewrite) url(at span, bases []*url.URL, escaped bool) {
	ref, _, _ := strings.Cut(string(m.text[at.start:at.end]), "?")
	at.end = at.start + len(ref)
	if escaped {
		ref = html.UnescapeString(ref)
	}
	video := bases != nil
	if !video {
		bases = []*url.URL{m.Base}
	}
	to := m.mapped(bases[0], ref, video)
	// One text must do for all bases. The proxy's path will not where a player may be on another server.
	for _, base := range bases[1:] {
		if other := m.mapped(base, ref, video); to != ref && other == ref && strings.HasPrefix(to, "/") {
			to = inFull(bases[0], ref)
		}
	}
	if to == ref {
		return
	}
	if escaped {
		to = xmlEscaper.Replace(to)
	}
	m.edits = append(m.edits, edit{at, to})
}

// inFull makes a reference absolute, and leaves its last element as it is, since that may be a template.
func inFull(base *url.URL, ref string) string {
	at := strings.LastIndexByte(ref, '/') + 1
	if u, err := base.Parse(ref[:at]); err == nil && at > 0 && !strings.Contains(ref, "://") {
		return u.String() + ref[at:]
	}
	return ref
}

// json maps the URLs of a steering manifest or of a list of interstitials.
func (r *Rewriter) json(body []byte) []byte {
	assets := bytes.Contains(body, []byte(`"ASSETS"`))
	if !assets && !bytes.Contains(body, []byte(`-PRIORITY"`)) {
		return body
	}
	var edits []edit
	for _, at := range jsonURI.FindAllSubmatchIndex(body, maxTracks) {
		var ref string
		if json.Unmarshal(body[at[2]:at[3]], &ref) != nil {
			continue
		}
		if to := r.mapped(r.Base, ref, assets); to != ref {
			quoted, _ := json.Marshal(to) // a string cannot fail
			edits = append(edits, edit{span{at[2], at[3]}, string(quoted)})
		}
	}
	return edited(body, edits)
}
