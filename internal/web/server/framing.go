package server

import (
	"bufio"
	"bytes"
	"io"
	"net/http"
	"strconv"

	"slwcache/internal/web/server/direct"
)

// framing follows the requests of an HTTP/1 connection on their way to net/http, which refuses
// an empty line before a request, and hides a header that gives two lengths (RFC 9112, 2.2 and 6.1).
// A read never goes past the end of a header, so that net/http can say what body follows.
type framing struct {
	in *bufio.Reader

	part    part
	left    uint64   // bytes of a body or a chunk, which come before part
	line    [24]byte // the start of the line in hand: enough for a name or a chunk's size
	length  int      // of that line, up to len(line)
	skipped int      // bytes of empty lines
	seen    fields   // of the header in hand

	// Of the last whole header.
	ambiguous bool // another reader might end its body elsewhere
	upgrading bool // what follows it may not be HTTP
}

type part uint8

const (
	gap part = iota // between requests
	requestLine
	header
	chunkSize
	trailer
	tunnel
	ended
)

type fields struct{ old, length, coding, upgrade bool }

// expect takes net/http's word on the body of the request whose header was read last.
func (f *framing) expect(r *http.Request) {
	if r.ContentLength > 0 {
		f.left = uint64(r.ContentLength)
	} else if r.ContentLength < 0 {
		f.part = chunkSize
	}
}

// replied is called after a reply that leaves the connection open.
func (f *framing) replied() {
	f.upgrading = false
	if f.ambiguous {
		f.part, f.left = ended, 0
	}
}

func (f *framing) Read(p []byte) (n int, err error) {
	switch {
	case f.part == ended:
		return 0, io.EOF
	case f.part == tunnel:
		return f.in.Read(p)
	case f.left > 0:
		n, err = f.in.Read(p[:min(uint64(len(p)), f.left)])
		f.left -= uint64(n)
		return n, err
	}
	for n < len(p) && (n == 0 || f.in.Buffered() > 0 && f.part != gap && f.left == 0) {
		c, err := f.in.ReadByte()
		if err != nil {
			return n, err
		}
		if f.take(c) {
			p[n] = c
			n++
		}
	}
	return n, nil
}

// take follows one byte of a line, and reports whether net/http should have it.
func (f *framing) take(c byte) bool {
	if f.part == gap {
		if (c == '\r' || c == '\n') && !f.upgrading && f.skipped < direct.MaxGapBytes {
			f.skipped++
			return false
		}
		f.part, f.skipped, f.seen = requestLine, 0, fields{}
	}
	switch {
	case c == '\n':
		f.endLine(f.line[:f.length])
		f.length = 0
	case c == '\r':
	case f.part == requestLine: // only its last byte matters, which is the minor version
		f.seen.old = c == '0'
	case f.length < len(f.line):
		f.line[f.length] = c
		f.length++
	}
	return true
}

func (f *framing) endLine(line []byte) {
	switch {
	case f.part == requestLine:
		f.part = header
	case f.part == chunkSize:
		digits, _, _ := bytes.Cut(line, []byte(";"))
		size, _ := strconv.ParseUint(string(bytes.TrimSpace(digits)), 16, 63) // net/http ends the connection at a bad one
		if size == 0 {
			f.part = trailer
		} else {
			f.left = size + uint64(len("\r\n"))
		}
	case len(line) == 0:
		if f.part == header {
			f.ambiguous, f.upgrading = f.seen.coding && (f.seen.length || f.seen.old), f.seen.upgrade
		}
		f.part = gap
	case isField(line, "Content-Length:"):
		f.seen.length = true
	case isField(line, "Transfer-Encoding:"):
		f.seen.coding = true
	case isField(line, "Upgrade:"):
		f.seen.upgrade = true
	}
}

func isField(line []byte, start string) bool {
	return len(line) >= len(start) && bytes.EqualFold(line[:len(start)], []byte(start))
}
