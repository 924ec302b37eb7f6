package web

import (
	"fmt"
	"math"
	"net/http"
	"path"
	"slices"
	"sort"
	"strings"
	"time"

	"slwcache/internal/web/manifest"
)

// window is what a shifted playlist lists. Its cues are copies, and are gaps where the viewer cannot have them.
type window struct {
	id     string
	target time.Duration
	cues   []cue // nil if the position is not held
	ended  bool
}

// window returns the cues from a position on: all up to until if whole is set, or else as many as a player needs.
func (p *Proxy) window(v *view, from, until time.Time, whole bool) window {
	p.mu.Lock()
	defer p.mu.Unlock()
	if v.stream == nil || v.stream.history == nil || p.closed {
		return window{}
	}
	h := v.stream.history
	cues, ended := h.cues, h.ended
	if !until.IsZero() && !cues[len(cues)-1].end().Before(until) {
		cues, ended = cues[:sort.Search(len(cues), func(i int) bool { return !cues[i].start.Before(until) })], true
	}
	first := sort.Search(len(cues), func(i int) bool { return cues[i].end().After(from) })
	switch {
	case len(cues) == 0, first == 0 && cues[0].start.Sub(from) > time.Second, first == len(cues) && whole:
		return window{}
	case first < len(cues) && cues[first].start.Sub(from) > mostOutage:
		return window{}
	}
	last := len(cues)
	if !whole {
		first, last = slide(cues, first, h.target, ended)
	}
	playable := p.playableFor(v)
	// One who plays on gets over a short hole, but nobody begins before what is held.
	if !slices.ContainsFunc(cues[max(first-leastListed, 0):first+1], playable) ||
		!slices.ContainsFunc(cues[first:min(first+leastListed, last)], playable) {
		return window{}
	}
	w := window{id: h.id, target: h.target, ended: ended && last == len(cues)}
	for _, c := range cues[first:last] {
		w.cues = append(w.cues, *c)
		w.cues[len(w.cues)-1].gap = !playable(c)
	}
	p.record(v, cues[first].number)
	return w
}

// slide lists three target durations, since players begin that far from the end (RFC 8216, section 6.3.3).
func slide(cues []*cue, from int, target time.Duration, ended bool) (first, last int) {
	first = min(from, len(cues)-1)
	last = first
	var length time.Duration
	for ; last < len(cues) && length < leastListed*target; last++ {
		length += cues[last].duration
	}
	// A player that reloads must still find its place, unless nothing is to follow.
	for first > 0 && length < leastListed*target && cues[first-1].breaks == cues[first].breaks && (!ended || from >= len(cues)) {
		first--
		length += cues[first].duration
	}
	return first, last
}

// playableFor returns a test of whether we hold a cue for a viewer, or the origin still does.
func (p *Proxy) playableFor(v *view) func(*cue) bool {
	listed := map[*piece]bool{}
	v.stream.history.eachListed(v.Entries, func(_ *cue, pc *piece, _ manifest.Ref) { listed[pc] = true })
	there := func(pc *piece) bool { return pc == nil || pc.held != nil || listed[pc] || p.canRecall(v.stream, pc) }
	// A key's query may be the token of the viewer whose playlist named it.
	anothers := func(k manifest.Key) bool { return strings.Contains(k.URL, "?") && !slices.Contains(v.Keys, k.URL) }
	source := p.hash(v.q.key)
	return func(c *cue) bool {
		return !c.gap && there(c.media) && there(c.init) &&
			(c.source == source || !slices.ContainsFunc(c.keys, anothers) && !slices.ContainsFunc(c.mapKeys, anothers))
	}
}

func (p *Proxy) writeShifted(w http.ResponseWriter, v *view, win window) {
	if win.cues == nil {
		v.refuse(w, http.StatusNotFound, notHeld)
		return
	}
	out := shiftedText{view: v, id: win.id}
	out.line("#EXTM3U\n#EXT-X-VERSION:6\n#EXT-X-TARGETDURATION:%d", max(int(math.Ceil(win.target.Seconds())), 1))
	out.line("#EXT-X-MEDIA-SEQUENCE:%d\n#EXT-X-DISCONTINUITY-SEQUENCE:%d", win.cues[0].number, win.cues[0].breaks)
	out.line("#EXT-X-START:TIME-OFFSET=0")
	if v.IFrames {
		out.line("#EXT-X-I-FRAMES-ONLY")
	}
	if v.Independent {
		out.line("#EXT-X-INDEPENDENT-SEGMENTS")
	}
	before := &cue{breaks: win.cues[0].breaks}
	for i := range win.cues {
		out.cue(&win.cues[i], before)
		before = &win.cues[i]
	}
	if win.ended {
		out.line("#EXT-X-ENDLIST")
	}
	v.send(w, out.text)
}

// shiftedText is a media playlist that is being written.
type shiftedText struct {
	view *view
	id   string
	text []byte
	keys string // the tags in force
}

func (t *shiftedText) line(format string, values ...any) {
	t.text = append(fmt.Appendf(t.text, format, values...), '\n')
}

func (t *shiftedText) cue(c, before *cue) {
	if c.breaks != before.breaks {
		t.line("#EXT-X-DISCONTINUITY")
	}
	if c.init != nil && c.init != before.init {
		t.setKeys(c, c.mapKeys)
		t.line(`#EXT-X-MAP:URI="%s"`, t.address(c.init))
	}
	t.setKeys(c, c.keys)
	if !c.clock.IsZero() {
		t.line("#EXT-X-PROGRAM-DATE-TIME:%s", c.clock.UTC().Format("2006-01-02T15:04:05.000Z"))
	}
	if c.gap {
		t.line("#EXT-X-GAP")
	}
	t.line("#EXTINF:%.6f,\n%s", c.duration.Seconds(), t.address(c.media))
}

func (t *shiftedText) setKeys(c *cue, keys []manifest.Key) {
	if c.gap {
		return
	}
	var tags []string
	for _, k := range keys {
		if k.IV == "" && k.Format == "" && c.number != c.sequence {
			k.IV = fmt.Sprintf("0x%032x", c.sequence) // the player would take our number for it
		}
		address := t.view.q.site.withTokens(k.URL, strings.ReplaceAll(t.view.q.URL.RawQuery, `"`, "%22"))
		tags = append(tags, "#EXT-X-KEY:METHOD="+k.Method+`,URI="`+address+`"`+attribute("IV", k.IV, "")+attribute("KEYID", k.ID, "")+
			attribute("KEYFORMAT", k.Format, `"`)+attribute("KEYFORMATVERSIONS", k.Versions, `"`))
	}
	switch text := strings.Join(tags, "\n"); text {
	case t.keys:
	case "":
		t.line("#EXT-X-KEY:METHOD=NONE")
		t.keys = ""
	default:
		t.line("%s", text)
		t.keys = text
	}
}

func attribute(name, value, quote string) string {
	if value == "" {
		return ""
	}
	return "," + name + "=" + quote + value + quote
}

// address names a piece under its playlist, with the viewer's own query.
func (t *shiftedText) address(pc *piece) string {
	q := t.view.q
	return strings.ReplaceAll(joinQuery("./"+path.Base(q.sentPath())+pieceMark+t.id+"-"+pc.file(), q.URL.RawQuery), `"`, "%22")
}
