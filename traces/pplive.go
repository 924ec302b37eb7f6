package traces

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"time"

	"slwcache/internal/units"
	"slwcache/pieces"
)

const (
	piecesPerSegment = 16
	maxLogSegments   = 1 << 21 // in one log: nine days at 44 pieces a second
	ppliveChannel    = "pplive"
)

var (
	ppliveVerb = regexp.MustCompile(`Send\s+Subpiece\s+Request`)
	// What precedes the verb: DebugView's line number if shown, then seconds or the time of day.
	ppliveTime = regexp.MustCompile(`^\x{feff}?\s*(?:\d+\s+)?(\d+(?:[.,]\d+)?|\d+:\d\d:\d\d(?:[.,]\d+)?(?: [AP]M)?)\s`)
	// The closing word shows that the number before it is whole.
	pplivePiece = regexp.MustCompile(`^\s+(\d+):(\d+)\s+to\b`)
)

// ppliveParser reads one viewer's debug log, as DebugView saves it.
type ppliveParser struct {
	lines   *lineReader
	channel pieces.Channel
	viewer  uint32
}

func newPPLiveSource(in *Input, lines *lineReader) (requestSource, error) {
	name := filepath.Base(lines.name)
	for n := 2; ; n++ {
		if _, taken := in.viewers.numbers[name]; !taken {
			break
		}
		name = fmt.Sprintf("%s (%d)", filepath.Base(lines.name), n)
	}
	channel, channelErr := in.channels.number([]byte(ppliveChannel))
	viewer, viewerErr := in.viewers.number([]byte(name))
	if err := errors.Join(channelErr, viewerErr); err != nil {
		return nil, lines.errorf("%w", err)
	}
	parser := &ppliveParser{lines: lines, channel: pieces.Channel(channel), viewer: viewer + 1}
	return &repeatFilter{source: newSorter(in, lines, parser), name: lines.name, asked: map[uint64]uint16{}}, nil
}

func (p *ppliveParser) parseRow(r *Request) error {
	for {
		line, err := p.lines.next()
		if err != nil {
			return err
		}
		verb := ppliveVerb.FindIndex(line)
		if verb == nil {
			continue
		}
		*r = Request{Channel: p.channel, Viewer: p.viewer}
		if r.Time, err = parseLogTime(line[:verb[0]]); err == nil {
			r.Piece, err = parseLogPiece(line[verb[1]:])
		}
		if err != nil {
			return p.lines.errorf("%w", err)
		}
		return nil
	}
}

func parseLogTime(text []byte) (time.Duration, error) {
	match := ppliveTime.FindSubmatch(text)
	if match == nil {
		return 0, errors.New("the request does not start with a time")
	}
	if !bytes.Contains(match[1], []byte(":")) {
		t, err := parseSeconds(match[1])
		return t, badValue("time", match[1], err)
	}
	for _, layout := range []string{"15:04:05", "3:04:05 PM"} {
		if t, err := time.Parse(layout, string(match[1])); err == nil {
			return t.Sub(time.Date(0, 1, 1, 0, 0, 0, 0, time.UTC)), nil
		}
	}
	return 0, badValue("time", match[1], errors.New("is no time of day"))
}

func parseLogPiece(text []byte) (uint64, error) {
	match := pplivePiece.FindSubmatch(text)
	if match == nil {
		return 0, errors.New(`the request is broken or truncated: expected "Request SEGMENT:PIECE to PEER"`)
	}
	segment, err := parseWhole(match[1])
	if err != nil || segment >= 1<<64/piecesPerSegment {
		return 0, badValue("segment", match[1], errTooLarge)
	}
	piece, err := parseWhole(match[2])
	if err != nil || piece >= piecesPerSegment {
		return 0, badValue("piece", match[2], errors.New("is outside its segment, whose pieces are 0 to 15"))
	}
	return segment*piecesPerSegment + piece, nil
}

// repeatFilter keeps only a viewer's first request for each piece.
type repeatFilter struct {
	source requestSource
	name   string
	asked  map[uint64]uint16 // a bit for each piece of a segment
}

func (f *repeatFilter) Read(batch []Request) (kept int, err error) {
	for kept == 0 {
		n, err := f.source.Read(batch)
		if err != nil {
			return 0, err
		}
		for _, r := range batch[:n] {
			segment, bit := r.Piece/piecesPerSegment, uint16(1)<<(r.Piece%piecesPerSegment)
			if f.asked[segment]&bit == 0 {
				f.asked[segment] |= bit
				batch[kept] = r
				kept++
			}
		}
		if len(f.asked) > maxLogSegments {
			return 0, fmt.Errorf("%s: more than %s segments in one log", f.name, units.Count(maxLogSegments))
		}
	}
	return kept, nil
}
