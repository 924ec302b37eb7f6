package manifest

import (
	"bytes"
	"maps"
	"net/url"
	"slices"
)

// Reader reads the successive versions of one manifest. A media playlist that
// has only slid or grown costs what its new and dropped lines cost, and one
// comparison of the text between them. The zero value is ready. It is not safe
// for concurrent use.
type Reader struct {
	Imports Imports // for the next Read

	imports Imports // that text was read with
	text    []byte  // nil if the last Read left nothing to resume from
	base    url.URL
	first   uint64 // the number of the text's first segment
	end     checkpoint
	uses    []use // up to end
}

// checkpoint is the state of reading just after a segment's URI line.
type checkpoint struct {
	progress
	inForce
	sequence uint64
}

// use is a key or a map that is named after a playlist's first segment.
type use struct {
	Ref
	before uint64 // the number of the next segment
	key    bool
}

// Read is Parse, except that it may leave out what the last successful Read
// gave: see Manifest.Kept. It keeps body, which must not change afterwards.
func (r *Reader) Read(body []byte, base *url.URL) (*Manifest, error) {
	if len(body) > MaxBytes {
		return nil, errTooLarge
	}
	if base == nil {
		base = &url.URL{}
	}
	if !isPlaylist(body) {
		m, err := parseMPD(body, base)
		if err == nil {
			*r = Reader{Imports: r.Imports}
		}
		return m, err
	}
	p := r.resume(body, base)
	if p == nil {
		p = newPlaylist(body, base)
		p.imports = r.Imports
		if err := p.readRest(); err != nil {
			return nil, err
		}
	}
	if p.skipped > 0 {
		return p.manifest(), nil // The next full one goes on from the last.
	}
	*r = Reader{Imports: r.Imports}
	if end := p.checkpoint; end.offset > 0 && !p.delta {
		end.keys, end.initKeys = slices.Clone(end.keys), slices.Clone(end.initKeys) // the caller gets the originals
		uses := slices.DeleteFunc(p.uses, func(u use) bool { return u.before > end.sequence })
		*r = Reader{Imports: r.Imports, imports: r.Imports, text: body, base: *base, first: p.first, end: end, uses: uses}
	}
	return p.manifest(), nil
}

// Cost is the bytes of memory that r keeps alive, the text included.
func (r *Reader) Cost() int64 {
	if r.text == nil {
		return 0
	}
	const ownSize, useSize = 512, 48
	n := ownSize + cap(r.text) + len(r.base.String()) + len(r.end.init.URL) + useSize*cap(r.uses)
	for _, u := range r.uses {
		n += len(u.URL)
	}
	for _, k := range slices.Concat(r.end.keys, r.end.initKeys) {
		for _, field := range k.fields() {
			n += len(*field)
		}
	}
	return int64(n)
}

// resume reads body without the part that the last text has too, or returns nil
// if it cannot. It reads both texts as far as body's first segment. If they are
// in the same state there, and have the same bytes from there to the
// checkpoint, they must be in the same state at the checkpoint.
func (r *Reader) resume(body []byte, base *url.URL) *playlist {
	if r.text == nil || withoutQuery(r.base) != withoutQuery(*base) {
		return nil
	}
	p, old := newPlaylist(body, base), newPlaylist(r.text, &r.base)
	p.imports, old.imports = r.Imports, r.imports
	if p.readSegments(1) != nil || p.checkpoint.offset == 0 || p.first < r.first || p.first > r.end.sequence {
		return nil
	}
	if old.readSegments(int(p.first-r.first)+1) != nil || !p.agrees(old) {
		return nil
	}
	if !bytes.HasPrefix(body[p.offset:], r.text[old.offset:r.end.offset]) {
		return nil
	}
	p.advance(old.progress, r.end.progress)
	p.inForce, p.entries, p.track.Segments = r.end.inForce, nil, nil
	p.kept = Kept{First: p.first, Count: p.passed}
	p.saveCheckpoint()
	p.uses = make([]use, 0, len(r.uses)+1)
	for _, u := range r.uses {
		if u.before > p.first {
			p.addUse(u)
		}
	}
	// A full parse words the errors, and finds a missing target among all segments.
	if p.overLimit() || p.readRest() != nil || p.delta || p.target == 0 || p.first != p.kept.First {
		return nil
	}
	return p
}

func withoutQuery(u url.URL) url.URL {
	u.RawQuery, u.ForceQuery, u.Fragment, u.RawFragment = "", false, "", ""
	return u
}

// agrees reports whether two playlists have just read the same segment, and
// would read the same from any text that follows. An entry shows all the tags
// in force but for an unknown map.
func (p *playlist) agrees(o *playlist) bool {
	return p.entries[len(p.entries)-1].equal(o.entries[len(o.entries)-1]) && p.listed == o.listed &&
		p.initUnknown == o.initUnknown && p.target == o.target && maps.Equal(p.variables, o.variables)
}

// saveCheckpoint is called after a segment's URI line.
func (p *playlist) saveCheckpoint() {
	if !p.unsettled && p.text[p.offset-1] == '\n' {
		p.checkpoint = checkpoint{p.progress, p.inForce, p.first + p.passed - 1}
	}
}

// progress counts what has been read of a playlist.
type progress struct {
	budget
	offset, line, breaks    int
	passed, discontinuities uint64 // passed counts skipped segments too
}

// advance adds what was read between two places.
func (p *progress) advance(from, to progress) {
	p.segments += to.segments - from.segments
	p.urlBytes += to.urlBytes - from.urlBytes
	p.offset += to.offset - from.offset
	p.line += to.line - from.line
	p.breaks += to.breaks - from.breaks
	p.passed += to.passed - from.passed
	p.discontinuities += to.discontinuities - from.discontinuities
}

func (p *progress) overLimit() bool {
	return p.line > maxLines || p.segments > maxSegments || p.urlBytes > maxURLBytes
}
