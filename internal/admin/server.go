package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"net/url"
	"syscall"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/net/netutil"
)

const (
	maxConnections = 64
	maxHeaderBytes = 8 << 10
	ioTimeout      = 5 * time.Second // to read a request, to write a reply, and between requests
	closeTimeout   = time.Second

	wsaAddressInUse = syscall.Errno(10048) // Windows does not report EADDRINUSE
)

// Listen opens the admin port.
func Listen(address string) (net.Listener, error) {
	addr, err := ParseAddress(address)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", addr.String())
	switch {
	case errors.Is(err, syscall.EADDRINUSE), errors.Is(err, wsaAddressInUse):
		return nil, fmt.Errorf("the admin address %s is in use: stop what listens there (another slwcache?) or choose another with --admin", addr)
	case err != nil:
		return nil, fmt.Errorf("cannot open the admin port (%w): choose another with --admin", err)
	}
	return listener, nil
}

// Server answers GET /status.
type Server struct {
	http *http.Server
	done chan struct{}
}

// Serve takes over the listener. It calls status from many goroutines.
func Serve(listener net.Listener, status func() Status, logger zerolog.Logger) *Server {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /status", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		if err := json.NewEncoder(w).Encode(status()); err != nil {
			logger.Debug().Err(err).Msg("status not delivered")
		}
	})
	s := &Server{done: make(chan struct{}), http: &http.Server{
		Handler:        localOnly(mux),
		ReadTimeout:    ioTimeout,
		WriteTimeout:   ioTimeout,
		IdleTimeout:    ioTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:       log.New(logger, "", 0),
	}}
	go func() {
		defer close(s.done)
		// The cache is of use without its admin port, so this stops nothing else.
		if err := s.http.Serve(netutil.LimitListener(listener, maxConnections)); !errors.Is(err, http.ErrServerClosed) {
			logger.Error().Err(err).Msg("the admin port has closed; caching goes on")
		}
	}()
	return s
}

// Close gives replies under way a moment to finish, then frees the port.
func (s *Server) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	err := s.http.Shutdown(ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		err = s.http.Close()
	}
	<-s.done
	return err
}

// localOnly refuses requests for any other host: a web page could point its
// own name at 127.0.0.1 and read the port through the operator's browser.
func localOnly(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		if _, ok := loopback((&url.URL{Host: r.Host}).Hostname()); !ok {
			http.Error(w, "address this port as localhost or by its loopback address", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}
