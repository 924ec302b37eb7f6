package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"sync"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/front/conns"
)

const (
	maxHeaderBytes = 8 << 10
	maxBodyBytes   = 16 << 10
	readTimeout    = 5 * time.Second // for a whole request, and between requests
	writeTimeout   = stuckAfter + 5*time.Second
	closeTimeout   = time.Second

	wsaAddressInUse = syscall.Errno(10048) // Windows does not report EADDRINUSE
)

// Listen opens the admin port. Any address but loopback needs a token.
func Listen(address string, hasToken bool) (net.Listener, error) {
	addr, err := CheckAddress(address, hasToken)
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

// Gateway is what the admin port shows and drives. It is called from many goroutines.
type Gateway interface {
	Status() Status
	// Purge empties a channel, given by id or name, or all for "".
	Purge(channel string) (found bool)
	PassThrough(on bool)
}

// Options set up a Server.
type Options struct {
	// RedactID, if set, hides the secrets of a channel's id for the log.
	RedactID func(id string) string
	// Token is asked at each request, so that a reload can change it. Nil or "" is none.
	Token   func() string
	Version string
	Log     zerolog.Logger
}

// Server is a running admin port.
type Server struct {
	gateway   Gateway
	options   Options
	local     bool // it listens on loopback
	snapshots *snapshots
	history   *history

	http      *http.Server
	connLimit *connLimit
	stop      context.CancelFunc
	workers   sync.WaitGroup
}

// Serve takes over the listener.
func Serve(listener net.Listener, gateway Gateway, options Options) *Server {
	if options.Token == nil {
		options.Token = func() string { return "" }
	}
	s := &Server{gateway: gateway, options: options, local: isLoopback(listener.Addr().String()), history: newHistory()}
	s.snapshots = &snapshots{take: func() Status {
		status := gateway.Status()
		status.Version = cmp.Or(status.Version, options.Version)
		return status
	}}
	s.http = &http.Server{
		Handler:        s.routes(),
		ReadTimeout:    readTimeout,
		WriteTimeout:   writeTimeout,
		IdleTimeout:    readTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:       log.New(options.Log, "", 0),
	}
	s.connLimit = limitConnections(s.http, s.local)
	var running context.Context
	running, s.stop = context.WithCancel(context.Background())
	s.workers.Go(func() { s.history.follow(running, s.snapshots) })
	s.workers.Go(func() {
		// The cache is of use without its admin port, so this stops nothing else.
		if err := s.http.Serve(conns.WithSpare(listener)); !errors.Is(err, http.ErrServerClosed) {
			options.Log.Error().Err(err).Msg("the admin port has closed; caching goes on")
		}
	})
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
	s.stop()
	s.workers.Wait()
	s.snapshots.close()
	return err
}
