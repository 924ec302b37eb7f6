package rewind

import (
	"bytes"
	"net/http"
	"path"
	"strconv"

	"slwcache/internal/media/mpegts"
)

// filler is a file that holds no media. VLC knows no gaps, and drops a rendition for good if it gets an error for one.
type filler struct {
	mediaType string
	body      []byte
}

var (
	nullPacket = append([]byte{0x47, 0x1f, 0xff, 0x10}, bytes.Repeat([]byte{0xff}, mpegts.PacketSize-4)...)
	freeBox    = filler{"video/mp4", []byte("\x00\x00\x00\x08free")}
	noCues     = filler{"text/vtt", []byte("WEBVTT\n")}

	fillers = map[string]filler{
		".ts": {"video/mp2t", bytes.Repeat(nullPacket, 16)}, ".vtt": noCues, ".webvtt": noCues,
		".m4s": freeBox, ".mp4": freeBox, ".m4v": freeBox, ".m4a": freeBox, ".cmfv": freeBox, ".cmfa": freeBox, ".cmft": freeBox,
	}
)

// fill answers for a gap, and reports whether its format has a filler.
func (v *view) fill(w http.ResponseWriter, file string) bool {
	f, ok := fillers[path.Ext(file)]
	if ok {
		v.permit(w.Header())
		w.Header().Set("Content-Type", f.mediaType)
		w.Header().Set("Content-Length", strconv.Itoa(len(f.body)))
		_, _ = w.Write(f.body) // a client that has gone needs no word of it
	}
	return ok
}
