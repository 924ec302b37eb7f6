package web

import (
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"slwcache/internal/web/manifest"
	"slwcache/internal/web/server"
)

// A piece's path is its playlist's, this mark, its history's id and its file.
const pieceMark = "/slwcache-"

var piecePath = regexp.MustCompile(`^(.+)` + pieceMark + `([a-z2-7]{` + strconv.Itoa(idLength) + `})-((?:init)?(\d+)\.\w+)$`)

func (pc *piece) file() string {
	if pc.init {
		return "init" + strconv.FormatUint(pc.number, 10) + pc.extension
	}
	return strconv.FormatUint(pc.number, 10) + pc.extension
}

// servePiece answers a URL from a shifted playlist, and reports whether it was one.
func (p *Proxy) servePiece(w http.ResponseWriter, q *request) bool {
	parts := piecePath.FindStringSubmatch(q.sentPath())
	if parts == nil {
		return false
	}
	plain := p.derive(q.Context(), q, manifest.Ref{URL: joinQuery("http://"+q.Host+parts[1], q.URL.RawQuery)})
	if plain == nil || !p.mayBePlaylist(plain) {
		return false
	}
	v := p.look(plain)
	if v.status != http.StatusOK {
		v.relay(w, "")
		return true
	}
	number, _ := strconv.ParseUint(parts[4], 10, 64) // too large gives a file that is not there
	held, ref, away := p.findPiece(v, parts[2], parts[3], number)
	counts := Counts{Hits: 1}
	if held == nil && p.isUsable(away.lender) {
		if held = p.recall(q.Context(), away.lender, away.tag); held != nil {
			counts.NeighbourHits, counts.BytesFromNeighbours = 1, uint64(held.length)
		}
	}
	hit := held != nil
	if !hit && ref.URL != "" {
		p.fetchPiece(p.derive(q.Context(), plain, ref))
		held, ref, _ = p.findPiece(v, parts[2], parts[3], number)
	}
	switch {
	case held != nil:
		defer held.release()
		counts.BytesServed = p.reply(w, q, v.wrap(held), nil)
		if q.stream, q.kind = v.stream, segment; held.blob == nil {
			q.kind = initSegment
		}
		if hit {
			p.count(q, counts)
		}
	case ref.URL != "" && ref.Length == 0: // we may not keep it, but the origin still has it
		v.redirect(w, q.withoutHost(ref.URL))
	default:
		v.refuse(w, http.StatusNotFound, "that segment is not held")
	}
	return true
}

// wrap makes a whole object of a held response, which may be a range of one.
func (v *view) wrap(held *response) *response {
	r := *held
	r.status, r.header = http.StatusOK, http.Header{}
	for _, name := range []string{"Content-Type", "Content-Encoding"} {
		if values := held.header[name]; values != nil {
			r.header[name] = values
		}
	}
	v.permit(r.header)
	return &r
}

// findPiece returns a piece's bytes, retained, or else where the viewer's playlist says they are.
// It also returns a copy of the piece, which tells where to recall it.
func (p *Proxy) findPiece(v *view, id, file string, number uint64) (held *response, ref manifest.Ref, found piece) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !v.shared || v.Manifest == nil || v.stream == nil || v.stream.history == nil || v.stream.history.id != id {
		return nil, ref, found
	}
	h := v.stream.history
	// An init segment may outlast the cue that it is named after.
	c := h.cues[min(number-min(number, h.cues[0].number), uint64(len(h.cues)-1))]
	pc := c.media
	if strings.HasPrefix(file, "init") {
		pc = c.init
	}
	if pc == nil || pc.file() != file {
		return nil, ref, found
	}
	v.stream.noteViewer(v.q, p.cfg.Now())
	if pc.held == nil && h.serial == v.stream.serial {
		h.eachListed(v.Entries, func(_ *cue, listed *piece, at manifest.Ref) {
			if listed == pc {
				ref = at
			}
		})
	}
	return pc.held.retain(), ref, *pc
}

// fetchPiece brings a listed piece into the cache, and so into its history.
func (p *Proxy) fetchPiece(q *request) {
	if q != nil {
		c := &capture{drop: true}
		c.run(func() { p.share(c, q) })
	}
}

// record fetches what a shifted viewer will need once the origin has dropped it. The caller holds the lock.
func (p *Proxy) record(v *view, from uint64) {
	h := v.stream.history
	if h.recording {
		return
	}
	type job struct {
		piece *piece
		ref   manifest.Ref
	}
	var jobs []job
	h.eachListed(v.Entries, func(c *cue, pc *piece, ref manifest.Ref) {
		if c.number >= from && pc.held == nil && !pc.discarded && pc.tries < maxAttempts {
			jobs = append(jobs, job{pc, ref})
		}
	})
	if len(jobs) == 0 {
		return
	}
	slices.Reverse(jobs)
	// The viewer's request ends before these do.
	viewer := *v.q
	viewer.Request = v.q.Clone(server.AsServed(p.ctx))
	h.recording = true
	p.working.Go(func() {
		for _, j := range jobs[:min(len(jobs), maxRecorded)] {
			p.mu.Lock()
			wanted := j.piece.held == nil
			j.piece.tries++
			p.mu.Unlock()
			if wanted {
				p.fetchPiece(p.derive(viewer.Context(), &viewer, j.ref))
			}
		}
		p.mu.Lock()
		defer p.mu.Unlock()
		h.recording = false
	})
}
