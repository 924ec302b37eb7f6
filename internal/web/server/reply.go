package server

import (
	"io"
	"maps"
	"net/http"
	"strconv"
	"syscall"

	"slwcache/internal/web/server/direct"
)

// Body is one that io.CopyN sends to a ResponseWriter without a copy.
type Body interface {
	io.Reader
	// Ready returns the bytes that can be had without waiting.
	Ready() int64
	// SendTo sends at least one byte and at most maxBytes. After errors.ErrUnsupported the rest is read and copied.
	SendTo(socket syscall.RawConn, maxBytes int64) (int64, error)
}

// WriteHeader begins a reply with a stored header, which it does not change. An age
// or a length that is not negative replaces the header's. No Content-Type is guessed.
func WriteHeader(w http.ResponseWriter, status int, header http.Header, age, length int64) {
	if direct.WriteHeader(w, status, header, age, length) {
		return
	}
	h := w.Header()
	h["Content-Type"] = nil
	maps.Copy(h, header)
	if age >= 0 {
		h["Age"] = []string{strconv.FormatInt(age, 10)}
	}
	if length >= 0 {
		h["Content-Length"] = []string{strconv.FormatInt(length, 10)}
	}
	w.WriteHeader(status)
}
