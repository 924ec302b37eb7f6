// Package hlslab is the lab's origin for HLS and DASH, and its HLS players.
package hlslab

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"path"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	maxRecorded   = 1 << 20 // requests
	headerTimeout = time.Minute
)

// Origin is a web site whose paths are scripted one by one. The zero value
// answers 404, and is safe for concurrent use.
type Origin struct {
	// Now, if set, gives each reply its Date.
	Now func() time.Time
	// Record keeps the first maxRecorded requests for Asked.
	Record bool

	mu       sync.Mutex
	handlers map[string]http.HandlerFunc
	requests map[string][]*http.Request // by path
	recorded int
}

// Handle answers a path from now on. A pattern of "/folder/*" or "*" answers
// the paths below it that have no nearer handler.
func (o *Origin) Handle(pattern string, h http.HandlerFunc) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.handlers == nil {
		o.handlers = map[string]http.HandlerFunc{}
	}
	o.handlers[pattern] = h
}

// Mount puts a site in a folder, which is named without its last slash.
func (o *Origin) Mount(folder string, site http.Handler) {
	o.Handle(folder+"/*", http.StripPrefix(folder, site).ServeHTTP)
}

// Asked returns the recorded requests for a path, oldest first.
func (o *Origin) Asked(path string) []*http.Request {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.requests[path])
}

func (o *Origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := o.route(r)
	if o.Now != nil {
		w.Header().Set("Date", o.Now().UTC().Format(http.TimeFormat))
	}
	if h == nil {
		h = http.NotFound
	}
	h(w, r)
}

// route records a request, and returns its handler or nil.
func (o *Origin) route(r *http.Request) http.HandlerFunc {
	o.mu.Lock()
	defer o.mu.Unlock()
	name := r.URL.Path
	if o.Record && o.recorded < maxRecorded {
		if o.requests == nil {
			o.requests = map[string][]*http.Request{}
		}
		o.requests[name] = append(o.requests[name], r.Clone(r.Context()))
		o.recorded++
	}
	h := o.handlers[name]
	for end := len(name); h == nil && end >= 0; {
		end = strings.LastIndexByte(name[:end], '/')
		h = o.handlers[name[:end+1]+"*"]
	}
	return h
}

// Server is an Origin on a port.
type Server struct {
	Origin
	Addr string

	server http.Server
}

// Start serves an empty Origin on a free port of loopback.
func Start() (*Server, error) { return StartOn(net.Listen, "127.0.0.1:0") }

// StartOn is Start at an address. listen is net.Listen, or a lab.Namespace's.
func StartOn(listen func(network, address string) (net.Listener, error), address string) (*Server, error) {
	l, err := listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("start the origin: %w", err)
	}
	s := &Server{Addr: l.Addr().String()}
	s.server.Handler, s.server.ReadHeaderTimeout = &s.Origin, headerTimeout
	go func() { _ = s.server.Serve(l) }() // a failure shows in the viewers' counts
	return s, nil
}

// URL is what a path follows.
func (s *Server) URL() string { return "http://" + s.Addr }

// Close ends the server and its connections.
func (s *Server) Close() error { return s.server.Close() }

var contentTypes = map[string]string{
	".m3u8": "application/vnd.apple.mpegurl", ".mpd": "application/dash+xml",
	".ts": "video/mp2t", ".m4s": "video/iso.segment", ".mp4": "video/mp4", ".html": "text/html",
}

// ContentType goes by a name's extension, and is "" for an unknown one.
func ContentType(name string) string { return contentTypes[path.Ext(name)] }

// File serves a body as a file server would. The header is names and values in turn.
func File(body []byte, header ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if kind := ContentType(r.URL.Path); kind != "" {
			w.Header().Set("Content-Type", kind)
		}
		for i := 1; i < len(header); i += 2 {
			w.Header().Add(header[i-1], header[i])
		}
		modified, _ := http.ParseTime(w.Header().Get("Last-Modified"))
		http.ServeContent(w, r, "", modified, bytes.NewReader(body))
	}
}
