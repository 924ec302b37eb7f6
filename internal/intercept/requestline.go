package intercept

import (
	"bytes"
	"strings"
)

const (
	maxMethod      = 32
	maxRequestLine = 8 << 10
)

// protocol is what a connection speaks, judged by whether it starts with a request line (RFC 9112).
type protocol int

const (
	undecided protocol = iota
	isHTTP
	notHTTP
)

// classify decides as soon as it can, so that other protocols do not wait.
func classify(start []byte) protocol {
	v := classifyLine(start[:min(len(start), maxRequestLine)])
	if v == undecided && len(start) >= maxRequestLine {
		return notHTTP
	}
	return v
}

func classifyLine(b []byte) protocol {
	b = bytes.TrimLeft(b, "\r\n") // empty lines may come first (section 2.2)
	b, v := cutWord(b, maxMethod, func(c byte) bool { return 'A' <= c && c <= 'Z' || c == '-' || c == '_' })
	if v != isHTTP {
		return v
	}
	b, v = cutWord(b, maxRequestLine, func(c byte) bool { return c > ' ' && c != 0x7f })
	if v != isHTTP {
		return v
	}
	for _, end := range [...]string{"HTTP/1.1\r\n", "HTTP/1.0\r\n"} {
		if bytes.HasPrefix(b, []byte(end)) {
			return isHTTP
		}
		if len(b) < len(end) && strings.HasPrefix(end, string(b)) {
			return undecided
		}
	}
	return notHTTP
}

// cutWord returns what follows a word and one space.
func cutWord(b []byte, maxBytes int, allowed func(byte) bool) ([]byte, protocol) {
	for i, c := range b {
		if c == ' ' && i > 0 {
			return b[i+1:], isHTTP
		}
		if i == maxBytes || !allowed(c) {
			return nil, notHTTP
		}
	}
	return nil, undecided
}
