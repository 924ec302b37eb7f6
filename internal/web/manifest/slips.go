package manifest

import (
	"bytes"
	"cmp"
	"fmt"
	"iter"
	"math"
	"strings"
	"time"
)

// usualDuration is that of a segment in a playlist that tells no duration at all.
const usualDuration = 2 * time.Second

// textLines yields lines with their ends, which may be LF, CRLF or CR.
func textLines(text []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for line := range bytes.Lines(text) {
			for {
				at := bytes.IndexByte(line, '\r') + 1
				if at == 0 || at == len(line) || line[at] == '\n' {
					break
				}
				if !yield(line[:at]) {
					return
				}
				line = line[at:]
			}
			if !yield(line) {
				return
			}
		}
	}
}

// leading returns the number that a value begins with, which is all that players read of it.
func leading(value, digits string) string {
	value = strings.TrimLeft(value, " \t\"+")
	return value[:len(value)-len(strings.TrimLeft(value, digits))]
}

func leadingCount(value string) (uint64, error) {
	return parseCount(cmp.Or(leading(value, "0123456789"), value))
}

func leadingSize(value string) (int64, error) {
	return parseSize(cmp.Or(leading(value, "0123456789"), value))
}

// leadingSeconds returns 0 for what is negative or no number.
func leadingSeconds(value string) time.Duration {
	value, _, _ = strings.Cut(value, ",")
	d, err := parseSeconds(leading(value, "0123456789.eE+-"))
	if err != nil {
		d, _ = parseSeconds(leading(value, "0123456789."))
	}
	return d
}

// likelyDuration replaces a duration that is missing, or absurd as after a leap of the timestamps.
func (m *media) likelyDuration(stated time.Duration) time.Duration {
	if stated == 0 || m.target > 0 && stated-m.target > time.Minute && stated/10 > m.target {
		return cmp.Or(m.duration, m.target, usualDuration)
	}
	return stated
}

// mayBeSegment judges a line that no EXTINF has announced. A script's stray output is no segment.
func (p *playlist) mayBeSegment(line string) bool {
	return (p.numbered || p.target > 0) && len(p.streams) == 0 && strings.ContainsAny(line, "./") && !strings.ContainsAny(line, " <>")
}

// leaveOut notes why a line cannot be used.
func (p *playlist) leaveOut(err error) {
	if p.unread == "" {
		p.unread = fmt.Sprintf("line %d: %v", p.line, err)
	}
	p.unsettled = true
}

// firstNumber reads EXT-X-MEDIA-SEQUENCE. A negative one still rises, and players take 0 for what is no number.
func (p *playlist) firstNumber(value string) uint64 {
	digits, negative := strings.CutPrefix(strings.TrimSpace(value), "-")
	n, err := leadingCount(digits)
	if err != nil {
		p.leaveOut(fmt.Errorf("EXT-X-MEDIA-SEQUENCE: %w", err))
	}
	if negative {
		return -n & math.MaxInt64
	}
	return n
}

// setFirst takes EXT-X-MEDIA-SEQUENCE, which counts from the first segment wherever it stands.
func (p *playlist) setFirst(first uint64) error {
	if p.numbered && first != p.first {
		if first+p.passed < first {
			return errSequence
		}
		for i := range p.entries {
			p.entries[i].Sequence += first - p.first
		}
		for i := range p.track.Segments {
			p.track.Segments[i].Sequence += first - p.first
		}
		p.checkpoint = checkpoint{}
	}
	p.first = first
	return nil
}
