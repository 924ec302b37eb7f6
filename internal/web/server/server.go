// Package server takes HTTP connections and reads their requests. It knows nothing of the cache.
// A plain connection begins in the direct loop, and goes on under net/http if that gives it back.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/front"
	"slwcache/internal/front/conns"
	"slwcache/internal/redact"
	"slwcache/internal/web/server/direct"
)

// MaxHeaderBytes bounds the header of a request.
const MaxHeaderBytes = 32 << 10

const (
	maxConnections = 16384 // further ones get a 503
	clientTimeout  = 30 * time.Second
	keepAlive      = 2 * time.Minute
)

// Config sets up a Server.
type Config struct {
	Log            zerolog.Logger
	LogViewers     bool            // whether their addresses may be logged
	ClientTimeout  time.Duration   // to send a header, and to take more bytes; 0 is 30 s
	MaxConnections int             // of each listener; 0 is 16384
	Warnings       *front.Warnings // nil only logs them
}

// Handler answers a request. If c.Direct, it must not change r or keep it past
// its return, and it may decline, having written nothing: it is then called
// again under net/http.
type Handler func(w http.ResponseWriter, r *http.Request, c *Conn) (answered bool)

// Server serves any number of listeners. It is safe for concurrent use.
type Server struct {
	cfg    Config
	handle Handler
	direct direct.Config
	ctx    context.Context
	cancel context.CancelFunc

	mu      sync.Mutex
	servers []*http.Server
}

// New returns a server that has no listener yet.
func New(cfg Config, handle Handler) *Server {
	cfg.ClientTimeout, cfg.MaxConnections = cmp.Or(cfg.ClientTimeout, clientTimeout), cmp.Or(cfg.MaxConnections, maxConnections)
	if cfg.Warnings == nil {
		cfg.Warnings = front.NewWarnings(cfg.Log, time.Now)
	}
	s := &Server{cfg: cfg, handle: handle}
	s.direct = direct.Config{Log: cfg.Log, HeaderTimeout: cfg.ClientTimeout, IdleTimeout: keepAlive, Buffers: Buffers, BufferBytes: BufferBytes}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// Serve answers the connections of l until Close, with TLS if that is not nil.
// A connection with a method Dialled() netip.AddrPort is an intercepted one.
func (s *Server) Serve(l net.Listener, secure *tls.Config) error {
	server := &http.Server{
		Handler:           http.HandlerFunc(s.serveHTTP),
		ReadHeaderTimeout: s.cfg.ClientTimeout, IdleTimeout: keepAlive, MaxHeaderBytes: MaxHeaderBytes,
		DisableGeneralOptionsHandler: true,
		ErrorLog:                     s.ErrorLog(),
		BaseContext:                  func(net.Listener) context.Context { return s.ctx },
		ConnContext: func(ctx context.Context, c net.Conn) context.Context {
			return context.WithValue(ctx, connKey{}, connOf(c))
		},
		ConnState: noteState,
	}
	s.mu.Lock()
	if s.ctx.Err() != nil {
		s.mu.Unlock()
		return l.Close()
	}
	s.servers = append(s.servers, server)
	s.mu.Unlock()

	limited := listener{conns.Limit(l, conns.Config{
		Front: "http", Max: s.cfg.MaxConnections, Warnings: s.cfg.Warnings, StallTimeout: s.cfg.ClientTimeout,
		Refuse: func(c net.Conn) { refuse(c, secure) },
	}), s.cfg.ClientTimeout}
	prepare := s.runDirect
	if secure != nil {
		prepare = s.handshaker(secure)
	}
	err := server.Serve(s.handOver(limited, prepare))
	if s.ctx.Err() != nil {
		return nil
	}
	return err
}

// Close ends every listener and connection. It does not wait for handlers.
func (s *Server) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cancel()
	var errs []error
	for _, server := range s.servers {
		errs = append(errs, server.Close())
	}
	s.servers = nil
	return errors.Join(errs...)
}

type connKey struct{}

func connOf(c net.Conn) *Conn {
	switch wrapped := c.(type) {
	case plainConn:
		return wrapped.client
	case secureConn:
		return wrapped.client
	case *tls.Conn:
		c = wrapped.NetConn()
	}
	own, _ := c.(*Conn)
	return own
}

func noteState(c net.Conn, state http.ConnState) {
	if http1 := connOf(c).http1; http1 != nil {
		http1.noteState(state)
	}
	if state == http.StateIdle {
		connOf(c).Idle()
	} else {
		connOf(c).Busy()
	}
}

// serveHTTP takes the requests that net/http has read.
func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request) {
	c, _ := r.Context().Value(connKey{}).(*Conn)
	if c.http1 != nil {
		c.http1.begin(w, r)
	}
	s.handle(w, r, c)
}

// AsServed marks a context as a server's: only then does ReverseProxy abort a reply that is cut.
func AsServed(ctx context.Context) context.Context {
	return context.WithValue(ctx, http.ServerContextKey, someServer)
}

var someServer = new(http.Server)

// ErrorLog is for net/http, whose lines name viewers.
func (s *Server) ErrorLog() *log.Logger {
	if s.cfg.LogViewers {
		return log.New(debugWriter{s.cfg.Log}, "", 0)
	}
	return silent
}

var silent = log.New(io.Discard, "", 0)

type debugWriter struct{ log zerolog.Logger }

func (w debugWriter) Write(line []byte) (int, error) {
	w.log.Debug().Str("error", redact.Text(strings.TrimSpace(string(line)))).Msg("a connection failed")
	return len(line), nil
}
