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
)

const (
	// maxHeld limits the connections that are tunnelled or not yet handed out.
	// From half as many on, new ones are left to their origins.
	maxHeld = 8192

	beatEvery    = 100 * time.Millisecond
	refreshEvery = time.Second
	sweepEvery   = 5 * time.Second
	// acceptPause is how long steering rests after accept fails, as it does for
	// want of file descriptors.
	acceptPause = time.Second
)

type listener struct {
	tcp      *net.TCPListener
	steering *bpf.Steering
	log      zerolog.Logger
	maxHeld  int64
	ready    chan *conn

	held     atomic.Int64
	starving atomic.Bool // accept fails
	trouble  string      // what the last refresh said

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
func ListenPort(iface string, port uint16, log zerolog.Logger) (Listener, error) {
	l, err := listen(iface, port, log, maxHeld)
	if err != nil {
		return nil, fmt.Errorf("intercept HTTP: %w", err)
	}
	return l, nil
}

func listen(iface string, port uint16, log zerolog.Logger, maxHeld int64) (*listener, error) {
	var config net.ListenConfig
	config.SetMultipathTCP(false) // its further subflows would not be steered
	socket, err := config.Listen(context.Background(), "tcp", fmt.Sprintf(":%d", port))
	if err != nil {
		return nil, err
	}
	l := &listener{tcp: socket.(*net.TCPListener), log: log, maxHeld: maxHeld, ready: make(chan *conn)}
	if l.steering, err = bpf.Steer(iface, addrPort(l.Addr()).Port()); err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	l.close = sync.OnceValue(l.shutDown)
	l.workers.Go(l.acceptAll)
	l.every(beatEvery, l.beat)
	l.every(refreshEvery, l.refresh)
	l.every(sweepEvery, l.sweep)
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
		for l.sleep(period) {
			fn()
		}
	})
}

// sleep is false once the listener is closed.
func (l *listener) sleep(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-l.ctx.Done():
		return false
	}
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

func (l *listener) beat() {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.ctx.Err() != nil:
	case l.passing || l.starving.Load() || l.held.Load() >= l.maxHeld/2:
		l.steering.Retire()
	default:
		l.steering.Beat()
	}
}

func (l *listener) refresh() {
	err, was := l.steering.Refresh(), l.trouble
	if l.trouble = ""; err != nil {
		l.trouble = err.Error()
	}
	if err != nil && l.trouble != was {
		l.log.Warn().Err(err).Msg("HTTP goes straight to its origins for now, where this applies; any other interface is still intercepted")
	} else if err == nil && was != "" {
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
		tcp, err := l.tcp.AcceptTCP()
		if err == nil {
			l.admit(tcp)
			continue
		}
		if l.ctx.Err() != nil {
			return
		}
		l.log.Warn().Err(err).Msg("HTTP goes straight to its origins for a moment")
		l.starving.Store(true)
		l.beat()
		l.sleep(acceptPause)
		l.starving.Store(false)
	}
}

func (l *listener) admit(tcp *net.TCPConn) {
	dialled, steered := l.steering.Dialled(addrPort(tcp.RemoteAddr()), addrPort(tcp.LocalAddr()))
	if !steered || l.held.Load() >= l.maxHeld {
		reset(tcp)
		return
	}
	if l.held.Add(1) == l.maxHeld/2 {
		l.beat()
	}
	c := &conn{TCPConn: tcp, dialled: dialled, release: l.resetOnClose(tcp)}
	l.workers.Go(func() {
		defer l.held.Add(-1)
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
