package icy

import (
	"io"
	"strings"
)

// DefaultInterval is Icecast's.
const DefaultInterval = 16000

// Block is the metadata that tells a title, with the byte that gives its length.
func Block(title string) string {
	const unit, maxTitle = 16, 4000
	text := "StreamTitle='" + strings.ToValidUTF8(title[:min(len(title), maxTitle)], "") + "';"
	units := (len(text) + unit - 1) / unit
	return string([]byte{byte(units)}) + text + strings.Repeat("\x00", units*unit-len(text))
}

// WithMetadata returns a writer of audio that adds a block after each interval. That is empty unless what latest returns has changed.
func WithMetadata(w io.Writer, interval int, latest func() (block string)) io.Writer {
	return &writer{w: w, latest: latest, interval: interval, left: interval}
}

type writer struct {
	w              io.Writer
	latest         func() string
	told           string
	interval, left int
}

func (w *writer) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		if w.left == 0 {
			w.left = w.interval
			_, err = io.WriteString(w.w, w.block())
			continue
		}
		var n int
		n, err = w.w.Write(p[written:min(len(p), written+w.left)])
		written, w.left = written+n, w.left-n
	}
	return written, err
}

func (w *writer) block() string {
	block := w.latest()
	if block == "" || block == w.told {
		return "\x00"
	}
	w.told = block
	return block
}
