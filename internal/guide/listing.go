package guide

import (
	"cmp"
	"math"
	"path"
	"slices"
	"sort"
	"strings"
	"time"

	"slwcache/internal/redact"
	"slwcache/internal/tv"
)

const (
	noStop = math.MinInt64
	// maxOpen ends a channel's last programme if it has no stop, so that a guide
	// that has run out gives way to slots.
	maxOpen = 24 * time.Hour
)

// programme is in seconds since 1970.
type programme struct {
	start, end int64
	ordinal    int // in the file
}

// schedule is one channel's programmes, in order and without overlap.
type schedule []programme

// newSchedule reuses the memory of all.
func newSchedule(all []programme) schedule {
	all = slices.DeleteFunc(all, func(p programme) bool { return p.start == p.end })
	// Of those that start together the longest is kept, and noStop counts as shortest.
	slices.SortFunc(all, func(a, b programme) int {
		return cmp.Or(cmp.Compare(a.start, b.start), cmp.Compare(b.end, a.end), a.ordinal-b.ordinal)
	})
	all = slices.CompactFunc(all, func(a, b programme) bool { return a.start == b.start })
	for i := range all {
		switch p, last := &all[i], i == len(all)-1; {
		case last && p.end == noStop:
			p.end = p.start + int64(maxOpen/time.Second)
		case !last && (p.end == noStop || p.end > all[i+1].start):
			p.end = all[i+1].start
		}
	}
	return all
}

func (s schedule) at(t time.Time, slot time.Duration) (start, end time.Time) {
	next := sort.Search(len(s), func(i int) bool { return s[i].start > t.Unix() })
	start = t.Truncate(slot)
	end = start.Add(slot)
	if next > 0 {
		before := s[next-1]
		if t.Unix() < before.end {
			return utc(before.start), utc(before.end)
		}
		if utc(before.end).After(start) {
			start = utc(before.end)
		}
	}
	if next < len(s) && utc(s[next].start).Before(end) {
		end = utc(s[next].start)
	}
	return start, end
}

func utc(seconds int64) time.Time { return time.Unix(seconds, 0).UTC() }

// listing is one reading of the guide. It never changes.
type listing struct {
	channels map[string]schedule
	// From lower case to the id; to "" where several channels share the name.
	ids, displayNames map[string]string
	details           details
}

func newListing(doc *document) *listing {
	l := &listing{channels: map[string]schedule{}, ids: map[string]string{}, displayNames: map[string]string{}, details: doc.details}
	for id, programmes := range doc.programmes {
		l.channels[id] = newSchedule(programmes)
		index(l.ids, id, id)
	}
	for _, a := range doc.aliases {
		if a.name != "" && l.channels[a.id] != nil {
			index(l.displayNames, a.name, a.id)
		}
	}
	return l
}

func index(ids map[string]string, name, id string) {
	name = strings.ToLower(name)
	if other, taken := ids[name]; taken && other != id {
		id = ""
	}
	ids[name] = id
}

// idOf looks a path up in names, where a * stands for what status hides. Of several, the longest name wins.
func idOf(stream string, names map[string]string) (id string, ok bool) {
	if id, ok = names[stream]; ok {
		return id, true
	}
	var best string
	for name := range names {
		if strings.Contains(name, redact.Mark) && cmp.Or(len(name)-len(best), cmp.Compare(name, best)) > 0 {
			if fits, _ := path.Match(name, stream); fits {
				best = name
			}
		}
	}
	return names[best], best != ""
}

// find returns the schedule of a stream, or nil.
func (l *listing) find(stream string, names map[string]string) schedule {
	stream = strings.Trim(stream, "/")
	for end := len(stream); end >= 0; end = strings.LastIndexByte(stream[:end], '/') {
		if id, ok := idOf(stream[:end], names); ok {
			return l.channels[id]
		}
	}
	for _, element := range slices.Backward(strings.Split(stream, "/")) {
		// Whole first: ids such as itv1.itv.com seem to have an extension.
		for _, name := range []string{element, strings.TrimSuffix(element, path.Ext(element))} {
			if id := l.named(name); id != "" {
				return l.channels[id]
			}
		}
	}
	return nil
}

// named returns the id of the channel with an id or a display name, or "".
func (l *listing) named(name string) string {
	if l.channels[name] != nil {
		return name
	}
	name = strings.ToLower(name)
	return cmp.Or(l.ids[name], l.displayNames[name])
}

// idOfListed returns the guide's id for a channel of a list, or "".
func (l *listing) idOfListed(c tv.Listing, names map[string]string) string {
	if id, ok := names["tv/"+c.ID]; ok {
		return id
	}
	return cmp.Or(l.named(c.GuideID), l.named(c.Name))
}
