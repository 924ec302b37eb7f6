// Package upstream plays from RTSP servers as they really are. It has gortsplib's formats and
// receivers, but not its client, which gives up on much that ffmpeg and set-top boxes play.
//
// Describe connects. Play sets the tracks up on that same connection, with whichever transport
// the server takes, and Wait keeps the session alive. Each track comes out as one run of RTP.
package upstream

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"

	"slwcache/internal/pause"
)

const (
	// Timeout is how long a server may take to answer, or may send nothing.
	Timeout = 10 * time.Second

	maxRedirects = 8
	// GStreamer's server answers 503 while it takes down what its last client had.
	maxBusy, busyPause = 3, 100 * time.Millisecond
	defaultLife        = time.Minute // of a session, without a request
	lastWordTime       = 200 * time.Millisecond
)

// ErrOtherMedia says that the server no longer sends what it described.
var ErrOtherMedia = errors.New("the origin now sends other media")

// Network is where sessions dial and listen.
type Network interface {
	ListenPacket(network, address string) (net.PacketConn, error)
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
}

// System is the machine's own network.
type System struct{ net.Dialer }

// ListenPacket opens a port.
func (*System) ListenPacket(network, address string) (net.PacketConn, error) {
	return net.ListenPacket(network, address)
}

// Config is how a server is asked. Its zero value is ready for use.
type Config struct {
	Network Network     // nil is the system's
	TLS     *tls.Config // nil trusts the system's roots
	Header  http.Header // for every request
	// Flaw hears of what had to be left out or guessed. Its text is partly the server's.
	Flaw func(text string)
}

// Session is one stream of a server. Its methods are for one goroutine at a time.
type Session struct {
	Description
	cfg   Config
	url   *url.URL // after redirects, with the login
	link  *link
	login login

	id        string
	life      time.Duration
	keepAlive base.Method
	playRange string
	sharesKey bool // the server sends with our key, which must have an index, as Axis cameras do
	inflow    *inflow
	sockets   []net.PacketConn
	readers   sync.WaitGroup // of the sockets
}

// Describe connects to a server, with the URL's login. The session outlasts ctx, and must be closed.
func Describe(ctx context.Context, u *url.URL, cfg Config) (*Session, error) {
	cfg.Network = cmp.Or[Network](cfg.Network, new(System))
	if cfg.Flaw == nil {
		cfg.Flaw = func(string) {}
	}
	s := &Session{cfg: cfg, url: u}
	err := s.persist(ctx, func() (err error) {
		s.Description, err = s.describe(ctx)
		return err
	})
	if err != nil {
		s.Close()
		return nil, err
	}
	for _, flaw := range s.flaws {
		cfg.Flaw(flaw)
	}
	return s, nil
}

// persist tries again where the server points elsewhere, or is busy for a moment.
func (s *Session) persist(ctx context.Context, try func() error) error {
	for redirects, busy := 0, 0; ; {
		err := try()
		refusal, refused := errors.AsType[*Refusal](err)
		switch {
		case refused && refusal.location != "" && redirects < maxRedirects:
			redirects++
			if err := s.move(refusal); err != nil {
				return err
			}
		case refused && refusal.location != "":
			return fmt.Errorf("the server redirects more than %d times", maxRedirects)
		case refused && refusal.Status == base.StatusServiceUnavailable && busy < maxBusy:
			s.Close()
			pause.For(ctx, busyPause<<busy)
			busy++
		default:
			return err
		}
	}
}

// move hangs up, and makes another URL the session's. The login goes to another host
// only from DESCRIBE, which is where a balancer hands its clients to the servers behind it.
func (s *Session) move(redirect *Refusal) error {
	s.Close()
	to, err := s.url.Parse(redirect.location)
	switch {
	case err != nil || to.Host == "" || to.Scheme != "rtsp" && to.Scheme != "rtsps":
		return errors.New("the server redirects to something that is no RTSP URL")
	case s.url.Scheme == "rtsps" && to.Scheme == "rtsp":
		return errors.New("the server redirects from rtsps to plain rtsp")
	}
	if redirect.Method == base.Describe || strings.EqualFold(to.Hostname(), s.url.Hostname()) {
		to.User = cmp.Or(to.User, s.url.User)
	}
	s.url, s.login, s.sharesKey = to, login{}, false
	return nil
}

// describe asks on a new connection.
func (s *Session) describe(ctx context.Context) (Description, error) {
	s.Close()
	s.keepAlive = base.Options
	res, err := s.do(ctx, base.Options, s.uri(), nil)
	if err == nil && strings.Contains(res.header.Get("Public"), string(base.GetParameter)) {
		s.keepAlive = base.GetParameter
	} else if err != nil && Status(err) == 0 { // some refuse OPTIONS, and play all the same
		return Description{}, err
	}
	res, err = s.do(ctx, base.Describe, s.uri(), http.Header{"Accept": {"application/sdp"}})
	if err != nil {
		return Description{}, err
	}
	root := cmp.Or(res.header.Get("Content-Base"), s.uri())
	if strings.HasPrefix(root, "/") {
		root = s.url.Scheme + "://" + s.url.Host + root
	} else if !absolute(root) {
		root = s.uri()
	}
	return parseSDP(string(res.body), root)
}

// reconnect describes again, unless the connection that did is still open.
func (s *Session) reconnect(ctx context.Context) error {
	if s.link.open() {
		return nil
	}
	now, err := s.describe(ctx)
	if err != nil {
		return err
	}
	if now.Signature() != s.Signature() {
		return ErrOtherMedia
	}
	s.Description = now
	return nil
}

func (s *Session) uri() string {
	u := *s.url
	u.User, u.Fragment = nil, ""
	return u.String()
}

// Connected reports whether the server is still on the line.
func (s *Session) Connected() bool { return s.link.open() }

// Play asks for a Range, or with "" for live, and returns the answer's header. Packets may come
// before it returns and until Close does, one at a time, and are the receiver's to keep.
func (s *Session) Play(ctx context.Context, playRange string, receive func(Packet)) (http.Header, error) {
	s.playRange, s.inflow = playRange, newInflow(s.Tracks, receive, s.cfg.Flaw)
	return s.play(ctx)
}

func (s *Session) play(ctx context.Context) (header http.Header, err error) {
	err = s.persist(ctx, func() error {
		if err := s.setup(ctx); err != nil {
			return err
		}
		s.inflow.start()
		res, err := s.do(ctx, base.Play, s.control, http.Header{"Range": {cmp.Or(s.playRange, "npt=0-")}})
		if header = res.header; err == nil {
			s.noteSession(header.Get("Session"))
		}
		return err
	})
	return header, err
}

// Wait follows Play, and returns why the session has ended. A live one goes where the server sends it.
func (s *Session) Wait(ctx context.Context) error {
	for range maxRedirects {
		err := s.watch(ctx)
		refusal, redirected := errors.AsType[*Refusal](err)
		if !redirected || s.playRange != "" {
			return err
		}
		if err := s.move(refusal); err != nil {
			return err
		}
		if _, err := s.play(ctx); err != nil {
			return err
		}
	}
	return fmt.Errorf("the server redirects more than %d times", maxRedirects)
}

func (s *Session) watch(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	var asking sync.WaitGroup
	defer asking.Wait()
	defer stop()
	link := s.link
	asking.Go(func() {
		for pause.For(ctx, s.life/2) && link.open() {
			// Whatever the answer, it is the media that show whether the session lives.
			soon, cancel := context.WithTimeout(ctx, s.life/4) // some never answer, and yet need the next in time
			if _, err := s.do(soon, s.keepAlive, s.control, nil); Status(err) != 0 {
				s.keepAlive = base.Options
			}
			cancel()
		}
	})
	for {
		left, why := s.inflow.patience()
		if left <= 0 {
			link.close()
			return why
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-link.done:
			return link.err
		case <-time.After(left):
		}
	}
}

// noteSession takes the server's name for the session, and how long it lives.
func (s *Session) noteSession(header string) {
	id, rest, _ := strings.Cut(header, ";")
	s.id, s.life = cmp.Or(strings.TrimSpace(id), s.id, s.link.session), cmp.Or(s.life, defaultLife)
	if seconds, err := strconv.ParseUint(parameters(rest)["timeout"], 10, 16); err == nil && seconds > 0 {
		s.life = min(time.Duration(seconds)*time.Second, defaultLife)
	}
}

// Close hangs up. It waits only if there is a session to tear down, and then for a moment.
func (s *Session) Close() {
	if s.inflow != nil {
		s.inflow.stop()
	}
	if s.link.open() && s.id != "" {
		ctx, cancel := context.WithTimeout(context.Background(), lastWordTime)
		_, _ = s.do(ctx, base.Teardown, s.control, nil) // the server also sees us hang up
		cancel()
	}
	if s.link != nil {
		s.link.close()
	}
	s.closeSockets(0)
	s.readers.Wait()
	s.id = ""
}
