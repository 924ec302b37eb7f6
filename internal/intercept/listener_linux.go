package intercept

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"slwcache/bpf"
	"slwcache/internal/front"
	"slwcache/internal/front/conns"
	"slwcache/internal/pause"
)

const (
	// maxPending limits the connections that are tunnelled or not yet handed out.
	// From half as many on, new ones are left to their origins.
	maxPending = 8192

	beatInterval    = 100 * time.Millisecond
	refreshInterval = time.Second
	sweepInterval   = 5 * time.Second
	// acceptPause is how long steering rests after accept fails.
	acceptPause = time.Second
)

type listener struct {
	tcp        net.Listener
	steering   *bpf.Steering
	log        zerolog.Logger
	warnings   *front.Warnings
	maxPending int64
	ready      chan *conn

	pending      atomic.Int64
	failing      atomic.Bool // accept fails
	refreshError string      // of the last refresh

	mu      sync.Mutex // orders the beats, and keeps changes from a closed steering
	passing bool

	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
	close   func() error
}

// conn is a steered connection.
type conn struct {
	*net.TCPConn
	dialled netip.AddrPort
	release func() // from the listener's Close
	broken  bool   // a peek met an error
}

// Dialled returns the address that the client believes it is talking to.
func (c *conn) Dialled() netip.AddrPort { return c.dialled }

func (c *conn) Close() error {
	c.release()
	return c.TCPConn.Close()
}

// ListenPort is Listen through a given port, which a firewall rule can name.
// It takes the connections to the dialled ports, or with none to port 80.
func ListenPort(iface string, port uint16, log zerolog.Logger, warnings *front.Warnings, dialled ...uint16) (Listener, error) {
	l, err := listen(iface, port, log, warnings, maxPending, dialled...)
	if err != nil {
		return nil, fmt.Errorf("intercept HTTP: %w", err)
	}
	return l, nil
}

func listen(iface string, port uint16, log zerolog.Logger, warnings *front.Warnings, maxPending int64, dialled ...uint16) (*listener, error) {
	var config net.ListenConfig
	config.SetMultipathTCP(false) // its further subflows would not be steered
	socket, err := config.Listen(context.Background(), "tcp", fmt.Sprintf(":%d", port))
	if err != nil {
		return nil, err
	}
	l := &listener{tcp: conns.WithSpare(socket), log: log, warnings: warnings, maxPending: maxPending, ready: make(chan *conn)}
	l.steering, err = bpf.SteerPorts(iface, addrPort(l.Addr()).Port(), dialled)
	if err != nil {
		return nil, errors.Join(err, l.tcp.Close())
	}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	l.close = sync.OnceValue(l.shutDown)
	l.workers.Go(l.acceptAll)
	l.every(beatInterval, l.beat)
	l.every(refreshInterval, l.refresh)
	l.every(sweepInterval, l.sweep)
	return l, nil
}

func addrPort(a net.Addr) netip.AddrPort { return a.(*net.TCPAddr).AddrPort() }

func (l *listener) Addr() net.Addr { return l.tcp.Addr() }

func (l *listener) Accept() (net.Conn, error) {
	select {
	case c := <-l.ready:
		return c, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error { return l.close() }

// shutDown detaches last: a reset reaches its client only through the programs.
func (l *listener) shutDown() error {
	l.cancel()
	err := l.tcp.Close()
	l.workers.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	return errors.Join(err, l.steering.Close())
}

func (l *listener) every(period time.Duration, fn func()) {
	l.workers.Go(func() {
		for pause.For(l.ctx, period) {
			fn()
		}
	})
}

func (l *listener) SetInterfaces(names []string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ctx.Err() != nil {
		return net.ErrClosed
	}
	if err := l.steering.SetInterfaces(names); err != nil {
		return fmt.Errorf("intercept HTTP: %w", err)
	}
	return nil
}

func (l *listener) LeaveAlone(networks []netip.Prefix) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ctx.Err() != nil {
		return
	}
	if err := l.steering.LeaveAlone(networks); err != nil {
		l.log.Error().Err(err).Msg("HTTP of networks that should be left alone may be intercepted")
	}
}

func (l *listener) PassThrough(on bool) {
	l.mu.Lock()
	l.passing = on
	l.mu.Unlock()
	l.beat()
}

// beat keeps the kernel steering, or stops it.
func (l *listener) beat() {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.ctx.Err() != nil:
	case l.passing || l.failing.Load() || l.crowded():
		l.steering.Retire()
	default:
		l.steering.Beat()
	}
}

// crowded reports whether new connections are better off at their origins, and says why.
func (l *listener) crowded() bool {
	const effect = "new HTTP connections go straight to their origins"
	cause, crowded := conns.Crowded("http", effect)
	if !crowded && l.pending.Load() >= l.maxPending/2 {
		cause, crowded = front.Cause{Front: "http", Reason: "tunnels", Message: fmt.Sprintf("%s: %d are tunnelled or silent", effect, l.maxPending/2)}, true
	}
	if crowded {
		l.warnings.Raise(cause)
	}
	return crowded
}

func (l *listener) refresh() {
	switch err := l.steering.Refresh(); {
	case err != nil && err.Error() != l.refreshError:
		l.refreshError = err.Error()
		l.log.Warn().Err(err).Msg("HTTP goes straight to its origins for now, where this applies; any other interface is still intercepted")
	case err == nil && l.refreshError != "":
		l.refreshError = ""
		l.log.Info().Msg("HTTP is intercepted again")
	}
}

func (l *listener) sweep() {
	if err := l.steering.Sweep(); err != nil {
		l.log.Warn().Err(err).Msg("cannot forget ended HTTP connections")
	}
}

func (l *listener) acceptAll() {
	for {
		c, err := l.tcp.Accept()
		if err == nil {
			l.admit(c.(*net.TCPConn))
			continue
		}
		if l.ctx.Err() != nil {
			return
		}
		l.log.Warn().Err(err).Msg("HTTP goes straight to its origins for a moment")
		l.failing.Store(true)
		l.beat()
		pause.For(l.ctx, acceptPause)
		l.failing.Store(false)
	}
}

func (l *listener) admit(tcp *net.TCPConn) {
	dialled, steered := l.steering.Dialled(addrPort(tcp.RemoteAddr()), addrPort(tcp.LocalAddr()))
	if !steered || l.pending.Load() >= l.maxPending {
		reset(tcp)
		return
	}
	c := &conn{TCPConn: tcp, dialled: dialled, release: l.resetOnClose(tcp)}
	if conns.CheckDial() != nil {
		// The server refuses it. Until it has room to, the next stay in the backlog and take no descriptor.
		l.handOut(c)
		return
	}
	l.pending.Add(1)
	if l.crowded() {
		l.beat()
	}
	l.workers.Go(func() {
		defer l.pending.Add(-1)
		l.route(c)
	})
}

// resetOnClose makes the listener's Close reset c, unless release is called first.
func (l *listener) resetOnClose(c *net.TCPConn) (release func()) {
	l.workers.Add(1)
	stop := context.AfterFunc(l.ctx, func() {
		defer l.workers.Done()
		reset(c)
	})
	return func() {
		if stop() {
			l.workers.Done()
		}
	}
}

// reset closes c so that its peer sees a failure, and not the end of the data.
func reset(c *net.TCPConn) {
	_ = c.SetLinger(0)
	_ = c.Close()
}
