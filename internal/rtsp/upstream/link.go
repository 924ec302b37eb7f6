package upstream

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
)

var errHungUp = errors.New("the server hung up")

// link is a connection to a server. It answers the server's own requests.
type link struct {
	conn     net.Conn
	tcp      net.Conn // the same, or what lies under TLS
	server   netip.Addr
	sequence int
	session  string // which a few servers name before SETUP
	writing  sync.Mutex
	answers  chan message
	inflow   atomic.Pointer[inflow] // takes what is interleaved
	done     chan struct{}
	err      error // set before done is closed
}

func dial(ctx context.Context, cfg Config, u *url.URL) (*link, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	port := "554"
	if u.Scheme == "rtsps" {
		port = "322"
	}
	tcp, err := cfg.Network.DialContext(ctx, "tcp", net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port)))
	if err != nil {
		return nil, err
	}
	l := &link{conn: tcp, tcp: tcp, server: addressOf(tcp.RemoteAddr()), answers: make(chan message, 1), done: make(chan struct{})}
	if u.Scheme == "rtsps" {
		settings := cmp.Or(cfg.TLS, &tls.Config{}).Clone()
		settings.ServerName = u.Hostname()
		secure := tls.Client(tcp, settings)
		if err := secure.HandshakeContext(ctx); err != nil {
			_ = tcp.Close()
			return nil, err
		}
		l.conn = secure
	}
	go func() {
		l.err = l.read()
		close(l.done)
	}()
	return l, nil
}

func addressOf(addr net.Addr) netip.Addr {
	if udp, ok := addr.(*net.UDPAddr); ok {
		return udp.AddrPort().Addr().Unmap()
	}
	at, _ := netip.ParseAddrPort(addr.String())
	return at.Addr().Unmap()
}

func (l *link) open() bool {
	if l == nil {
		return false
	}
	select {
	case <-l.done:
		return false
	default:
		return true
	}
}

func (l *link) close() {
	_ = l.tcp.Close() // TLS would wait to say goodbye
	<-l.done
}

func (l *link) read() error {
	defer l.tcp.Close()
	for in := bufio.NewReaderSize(l.conn, maxLine); ; {
		m, err := readMessage(in)
		_, broken := errors.AsType[net.Error](err)
		switch {
		case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
			return errHungUp
		case broken:
			return fmt.Errorf("%w: %w", errHungUp, err)
		case err != nil:
			return err
		case m.header == nil:
			if to := l.inflow.Load(); to != nil {
				to.interleaved(m.channel, m.body)
			}
		case m.method != "":
			if err := l.answer(m); err != nil {
				return err
			}
		case m.status >= base.StatusOK:
			select {
			case l.answers <- m:
			default: // nobody has asked
			}
		}
	}
}

// answer returns an error if the request ends the session.
func (l *link) answer(req message) (end error) {
	status := "200 OK"
	switch req.method {
	case base.Options, base.GetParameter, base.SetParameter, base.Announce, "PLAY_NOTIFY", "PING":
	case base.Teardown:
		end = errors.New("the server has torn the session down")
	case "REDIRECT":
		end = &Refusal{Method: base.Play, Status: base.StatusFound, location: req.header.Get("Location")}
	default:
		status = "501 Not Implemented"
	}
	header := http.Header{"CSeq": req.header.Values("CSeq"), "Session": req.header.Values("Session")}
	return cmp.Or(end, l.write(marshal("RTSP/1.0 "+status, header)))
}

func (l *link) write(p []byte) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	_ = l.conn.SetWriteDeadline(time.Now().Add(Timeout)) // a closed connection fails the write too
	if _, err := l.conn.Write(p); err != nil {
		return fmt.Errorf("%w: %w", errHungUp, err)
	}
	return nil
}

// ask takes the next answer for its own, as some servers get CSeq wrong.
func (l *link) ask(ctx context.Context, method base.Method, uri string, header http.Header) (message, error) {
	select {
	case <-l.answers:
	default:
	}
	l.sequence++
	header["CSeq"] = []string{strconv.Itoa(l.sequence)}
	if err := l.write(marshal(fmt.Sprint(method, " ", uri, " RTSP/1.0"), header)); err != nil {
		return message{}, err
	}
	select {
	case res := <-l.answers:
		return res, nil
	case <-ctx.Done():
		return message{}, ctx.Err()
	case <-time.After(Timeout):
		return message{}, fmt.Errorf("no answer in %v", Timeout)
	case <-l.done:
	}
	select {
	case res := <-l.answers:
		return res, nil
	default:
		return message{}, l.err
	}
}
