package hls

import (
	"bytes"
	"io"
	"time"

	"slwcache/internal/media/mpegts"
	"slwcache/internal/tv/tape"
)

const (
	// settled is how long after a tape's last segment has closed it is plain that the source has stopped.
	settled = 2 * time.Second
	// maxSkew is how far the pictures' times may differ from the programme's clock over a group without having leapt.
	maxSkew = 2 * time.Second
)

// group is a key frame and all up to the next, or to a hole.
type group struct {
	parts    []*tape.Segment
	to       int64 // the offset at which it ends so far
	complete bool
	// These are known once it is complete.
	duration time.Duration
	broken   bool // what follows does not follow on
}

// groupsOf leaves out what cannot be decoded.
func groupsOf(t *tape.Tape, all []*tape.Segment, now time.Duration) (groups []group) {
	for len(all) > 0 {
		n := 1
		for n < len(all) && follows(all[n-1], all[n]) && !all[n].Key {
			n++
		}
		g := group{parts: all[:n]}
		if all = all[n:]; !g.parts[0].Key {
			continue
		}
		if g.to = g.held(t); len(all) > 0 {
			g.measure(t, all[0])
		} else if closed, _ := g.last().State(); closed && now-g.last().End() > settled {
			g.measure(t, nil)
		}
		if g.broken {
			g.trim(t)
		}
		groups = append(groups, g)
	}
	return groups
}

func follows(before, s *tape.Segment) bool { return s.Number == before.Number+1 && !s.Gap }

func (g *group) last() *tape.Segment { return g.parts[len(g.parts)-1] }

// measure completes a group. The next segment is nil if none has come.
func (g *group) measure(t *tape.Tape, next *tape.Segment) {
	// It may have grown before it was seen to be closed.
	g.complete, g.broken, g.to = true, next == nil || !follows(g.last(), next), g.held(t)
	for _, s := range g.parts {
		g.duration += s.Media.Duration
	}
	if g.broken {
		return
	}
	tables, early := splitHead(next.Media.Head)
	g.to = g.endBefore(t, g.to-int64(len(early)), tables)
	// Players go by the pictures' times, which arrive unevenly by the programme's clock.
	from, known := decodeTime(t, g.parts[0])
	to, alsoKnown := decodeTime(t, next)
	if !known || !alsoKnown {
		return
	}
	state, _ := t.State()
	if step := mpegts.Elapsed(from, to); (step-g.duration).Abs() <= maxSkew || state.Clock == 0 && step <= maxTarget+maxSkew {
		g.duration = step
	} else {
		g.broken = true
	}
}

// held returns the offset at which the group's bytes end so far.
func (g *group) held(t *tape.Tape) int64 {
	end := g.last().Media.Offset
	if body := t.Body(g.last()); body != nil {
		defer body.Release()
		end += body.Len()
	}
	return end
}

// endBefore leaves the tables to the next segment if they come last, so that a player gets them only once.
func (g *group) endBefore(t *tape.Tape, to int64, tables []byte) int64 {
	from := to - int64(len(tables))
	if from > g.parts[0].Media.Offset && bytes.Equal(peek(t, nil, g.parts, from, to), tables) {
		return from
	}
	return to
}

// splitHead parts the tables from the first bytes of the key frame, which the segment before has too.
func splitHead(head []byte) (tables, early []byte) {
	var psi mpegts.Tables
	size := 0
	for _, p := range mpegts.Packets(head) {
		if !psi.Read(p) {
			break
		}
		size += mpegts.PacketSize
	}
	return head[:size], head[size:]
}

func decodeTime(t *tape.Tape, key *tape.Segment) (time.Duration, bool) {
	_, early := splitHead(key.Media.Head)
	for _, p := range mpegts.Packets(peek(t, early, []*tape.Segment{key}, key.Media.Offset, key.Media.Offset+mpegts.PacketSize)) {
		return p.DecodeTime()
	}
	return 0, false
}

// peek returns a head and a few of the tape's bytes, or nil if they are not held.
func peek(t *tape.Tape, head []byte, parts []*tape.Segment, from, to int64) []byte {
	c := openContent(t, head, parts, from, to)
	if c == nil {
		return nil
	}
	defer c.close()
	data := make([]byte, c.size)
	if _, err := io.ReadFull(c, data); err != nil {
		return nil
	}
	return data
}
