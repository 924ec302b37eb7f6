package capture

import (
	"bytes"
	"hash/maphash"
	"strconv"
)

const (
	maxMethodLength = 16
	// maxNamePart is what a stream's name keeps of the host, and of the directory.
	maxNamePart = 96
	// maxTarget is how much of a path is searched for secrets.
	maxTarget = 256
)

var textSeed = maphash.MakeSeed()

func hashText(b []byte) uint64 { return maphash.Bytes(textSeed, b) }

// mediaKind is what a name or a content type says of a resource.
type mediaKind uint8

const (
	unknownMedia mediaKind = iota
	notMedia
	hlsPlaylist
	dashManifest
	hlsSegment
	mp4Segment // of DASH, unless the viewer follows an HLS playlist
	mediaFile  // a segment only if the viewer follows a playlist or manifest
)

// httpHead is what the survey needs of a request or response. Texts that are
// only compared are kept as hashes.
type httpHead struct {
	host, directory      string
	target               string // the path's start; directory is part of it
	path, query, span    uint64 // span is the Range; 0 is all
	tag, modified, codec uint64 // ETag, Last-Modified and Content-Encoding
	length               int64  // -1: not stated
	status               int
	kind                 mediaKind
	isGet, isHead        bool
	isConnect, chunked   bool
	authorized, public   bool
	private              bool // not for a shared cache
}

// afterMethod returns what follows a word of capitals and a space, or nil.
func afterMethod(b []byte) []byte {
	for i, c := range b[:min(len(b), maxMethodLength)] {
		if c == ' ' && i >= 3 {
			return b[i+1:]
		}
		if (c < 'A' || c > 'Z') && c != '_' {
			break
		}
	}
	return nil
}

func startsHTTPRequest(b []byte) bool {
	target := afterMethod(b)
	if target == nil {
		return false
	}
	switch string(b[:len(b)-len(target)-1]) {
	case "GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS", "PATCH", "PROPFIND":
		return hasText(target, "/") || hasText(target, "http://") || hasText(target, "* HTTP/")
	case "CONNECT":
		return bytes.Contains(target, []byte(" HTTP/1."))
	}
	return false
}

func startsHTTPResponse(b []byte) bool { return hasText(b, "HTTP/1.1 ") || hasText(b, "HTTP/1.0 ") }

func (h *httpHead) readStartLine(line []byte) {
	*h = httpHead{length: -1, host: h.host, directory: h.directory, target: h.target}
	_, rest, _ := bytes.Cut(line, []byte(" "))
	word, _, _ := bytes.Cut(rest, []byte(" "))
	if startsHTTPResponse(line) {
		h.status, _ = strconv.Atoi(string(word)) // 0 is no status that counts.
		return
	}
	h.isGet, h.isHead, h.isConnect = hasText(line, "GET "), hasText(line, "HEAD "), hasText(line, "CONNECT ")
	h.host = ""
	if rest, ok := bytes.CutPrefix(word, []byte("http://")); ok {
		host, _, _ := bytes.Cut(rest, []byte("/"))
		h.setHost(host[bytes.LastIndexByte(host, '@')+1:])
		word = rest[len(host):]
	}
	path, query, _ := bytes.Cut(word, []byte("?"))
	h.path, h.query = hashText(path), hashText(query)
	directory := path[:bytes.LastIndexByte(path, '/')+1]
	h.kind = kindOfName(path[len(directory):])
	h.target = string(path[:min(len(path), maxTarget)])
	h.directory = h.target[:min(len(directory), maxNamePart)]
}

func (h *httpHead) setHost(host []byte) {
	var buf [maxNamePart]byte
	h.host = string(bytes.TrimSuffix(lowerInto(buf[:], host), []byte(":80")))
}

// lowerInto returns as much of b as fits buf, in lower case.
func lowerInto(buf, b []byte) []byte {
	buf = buf[:copy(buf, b)]
	for i, c := range buf {
		if c >= 'A' && c <= 'Z' {
			buf[i] = c + 'a' - 'A'
		}
	}
	return buf
}

// readField reports false if the field leaves the message's length in doubt.
func (h *httpHead) readField(line []byte) bool {
	var buf [32]byte
	name, value, _ := bytes.Cut(line, []byte(":"))
	value = bytes.TrimSpace(value)
	switch string(lowerInto(buf[:], name)) {
	case "content-length":
		n, err := strconv.ParseUint(string(value), 10, 62)
		if err != nil || h.length >= 0 && h.length != int64(n) {
			return false
		}
		h.length = int64(n)
	case "transfer-encoding":
		h.chunked = bytes.HasSuffix(lowerInto(buf[:], value), []byte("chunked"))
	case "host":
		if h.host == "" {
			h.setHost(value)
		}
	case "range":
		if string(value) != "bytes=0-" {
			h.span = hashText(value)
		}
	case "content-type":
		if h.status != 0 {
			h.kind = kindOfType(lowerInto(buf[:], value))
		}
	case "etag":
		h.tag = hashText(value)
	case "last-modified":
		h.modified = hashText(value)
	case "content-encoding":
		h.codec = hashText(value)
	case "authorization":
		h.authorized = true
	case "set-cookie":
		h.private = true
	case "cache-control":
		h.readCacheControl(value)
	case "vary":
		h.readVary(value)
	}
	return true
}

func (h *httpHead) readVary(value []byte) {
	var buf [32]byte
	for word := range bytes.SplitSeq(value, []byte(",")) {
		switch string(lowerInto(buf[:], bytes.TrimSpace(word))) {
		case "", "accept-encoding", "origin", "access-control-request-method", "access-control-request-headers":
		default:
			h.private = true
		}
	}
}

func (h *httpHead) readCacheControl(value []byte) {
	var buf [32]byte
	for word := range bytes.SplitSeq(value, []byte(",")) {
		name, _, _ := bytes.Cut(bytes.TrimSpace(word), []byte("="))
		switch string(lowerInto(buf[:], name)) {
		case "no-store", "private":
			h.private = true
		case "no-cache": // In a request it asks for a check, which need not bring the body again.
			h.private = h.private || h.status != 0
		case "public", "s-maxage":
			h.public = true
		}
	}
}

func kindOfName(name []byte) mediaKind {
	dot := bytes.LastIndexByte(name, '.')
	if dot < 0 {
		return unknownMedia
	}
	var buf [8]byte
	switch string(lowerInto(buf[:], name[dot+1:])) {
	case "m3u8":
		return hlsPlaylist
	case "mpd":
		return dashManifest
	case "ts":
		return hlsSegment
	case "m4s", "cmfv", "cmfa", "dash":
		return mp4Segment
	case "mp4", "m4v", "m4a", "webm", "aac", "ac3", "ec3", "mp3", "vtt":
		if hasText(name, "init") || hasText(name, "seg") || hasText(name, "chunk") || hasText(name, "frag") {
			return mp4Segment
		}
		return mediaFile
	}
	return unknownMedia
}

func kindOfType(value []byte) mediaKind {
	switch {
	case bytes.Contains(value, []byte("mpegurl")):
		return hlsPlaylist
	case hasText(value, "application/dash+xml"):
		return dashManifest
	case hasText(value, "video/mp2t"):
		return hlsSegment
	case hasText(value, "video/iso.segment"):
		return mp4Segment
	case hasText(value, "video/"), hasText(value, "audio/"):
		return mediaFile
	case hasText(value, "text/html"), bytes.Contains(value, []byte("script")):
		return notMedia
	}
	return unknownMedia
}
