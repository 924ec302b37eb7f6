package keyframe

import (
	"bytes"
	"slices"

	"slwcache/internal/media/mpegts"
)

// So many tables with no random access point make each table one.
const maxTablesOfRadio, maxTablesOfVideo = 3, 80

// MPEGTS returns a detector for the random access points of one transport stream's
// video. If it finds none, it takes each programme table for one, as suits radio.
func MPEGTS() Detector { return new(transportStream).detect }

type transportStream struct {
	marked, video bool
	flagged       bool // the stream uses the random access indicator
	unmarked      int  // tables seen with no marked point
}

func (t *transportStream) detect(payload []byte) Kind {
	table := false
	for _, p := range mpegts.Packets(payload) {
		table = table || p.StartsUnit() && p.PID() == mpegts.PAT
		video, ok := p.Video()
		if !ok {
			continue
		}
		t.video, t.flagged = true, t.flagged || p.RandomAccess()
		if p.RandomAccess() || !t.flagged && opensSequence(video) {
			t.marked = true
			return Key
		}
	}
	if !table {
		return Other
	}
	if !t.marked {
		t.unmarked++
		if !t.video && t.unmarked > maxTablesOfRadio || t.unmarked > maxTablesOfVideo {
			return Key
		}
	}
	return Undecided // a key frame in the next packet needs the table
}

// opensSequence looks for H.264's SPS, H.265's VPS or MPEG-2's sequence header.
func opensSequence(video []byte) bool {
	codes := []string{"\x00\x00\x01\x67", "\x00\x00\x01\x27", "\x00\x00\x01\x40\x01", "\x00\x00\x01\xb3"}
	return slices.ContainsFunc(codes, func(code string) bool { return bytes.Contains(video, []byte(code)) })
}
