// Package icy reads what Icecast and SHOUTcast add to HTTP: a status line of their own, and titles within the audio.
package icy

import (
	"io"
	"net/http"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// The headers by which a listener asks for metadata, and is told how much audio lies between.
const (
	Wanted   = "Icy-Metadata"
	Interval = "Icy-Metaint"
)

// Audio returns a response's body less its metadata. Each block of that which is not empty
// goes to found, with the byte that gives its length.
func Audio(body io.Reader, header http.Header, found func(block string)) io.Reader {
	interval, err := strconv.ParseUint(header.Get(Interval), 10, 31)
	if err != nil || interval == 0 {
		return body
	}
	return &audio{body: body, found: found, interval: int(interval), left: int(interval)}
}

type audio struct {
	body           io.Reader
	found          func(string)
	interval, left int // the audio between blocks, and before the next
	err            error
}

func (a *audio) Read(p []byte) (n int, _ error) {
	if a.left == 0 && a.err == nil {
		a.left, a.err = a.interval, a.readBlock()
	}
	if a.err != nil {
		return 0, a.err
	}
	n, a.err = a.body.Read(p[:min(len(p), a.left)])
	a.left -= n
	return n, a.err
}

func (a *audio) readBlock() error {
	const unit = 16
	var length [1]byte
	if _, err := io.ReadFull(a.body, length[:]); err != nil || length[0] == 0 {
		return err
	}
	text := make([]byte, unit*int(length[0]))
	if _, err := io.ReadFull(a.body, text); err != nil {
		return err
	}
	a.found(string(length[:]) + string(text))
	return nil
}

// Title returns a block's StreamTitle as one line of UTF-8.
func Title(block string) (title string, ok bool) {
	_, rest, ok := strings.Cut(strings.TrimRight(block, "\x00"), "StreamTitle='")
	// Nothing is escaped, so a title may itself hold "';".
	title, _, more := strings.Cut(rest, "';Stream")
	if end := strings.LastIndex(title, "';"); !more && end >= 0 {
		title = title[:end]
	}
	if !utf8.ValidString(title) {
		title, _ = charmap.Windows1252.NewDecoder().String(title) // every byte decodes
	}
	return strings.Join(strings.FieldsFunc(title, unicode.IsControl), " "), ok
}
