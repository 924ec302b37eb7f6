package httpfront

import (
	"context"
	"crypto/tls"
	"net"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/cluster"
	"slwcache/internal/config"
	"slwcache/internal/front"
	"slwcache/internal/front/adapter"
	"slwcache/internal/front/certs"
	"slwcache/internal/units"
	"slwcache/internal/web/accesslog"
)

// port is one of the reverse proxy's, open.
type port struct {
	config.Listener
	socket net.Listener
}

func (p *proxy) listen() error {
	for _, l := range p.env.Config.Listeners() {
		socket, err := net.Listen("tcp", l.Address)
		if err != nil {
			return p.env.Config.Blame(l.Key, err)
		}
		p.ports, p.own = append(p.ports, port{l, socket}), append(p.own, config.Port(socket.Addr().(*net.TCPAddr).AddrPort()))
	}
	return nil
}

func (p *proxy) servePorts() {
	for _, port := range p.ports {
		if !port.TLS {
			p.serve(port.socket, nil)
			continue
		}
		p.serve(port.socket, &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: p.certificateFor})
		var ctx context.Context
		ctx, p.stopWatching = context.WithCancel(context.Background())
		p.servers.Go(func() { certs.Watch(ctx, p.certificates, p.env.Log) })
	}
}

func (p *proxy) certificates() certs.Set { return p.setup.Load().Certificates }

func (p *proxy) certificateFor(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	const longestName = 253
	c, covered := p.certificates().For(hello, time.Now())
	if name := hello.ServerName; !covered && name != "" {
		p.env.Warnings.Raise(front.Cause{
			Front: cluster.FrontHTTP, Reason: "no_certificate", Setting: "if that name is yours, add a [[certificate]]",
			Message: "viewers ask for " + units.Printable(name[:min(len(name), longestName)]) + ", which no certificate is for",
		})
	}
	return c.Certificate, nil
}

// reloadAccess prepares the change of certificates, allow list and access log.
func (p *proxy) reloadAccess(next config.Config, certificates certs.Set) (adapter.Pending, error) {
	if err := p.certificates().CheckSuccessor(certificates, time.Now()); err != nil {
		return nil, err
	}
	dropped := p.certificates().Dropped(certificates)
	file, err := accesslog.Open(next.AccessLog)
	if err != nil {
		return nil, next.Blame("access_log", err)
	}
	return func(commit bool) error {
		if !commit {
			_ = file.Close() // nothing was written to it, and nil only fails
			return nil
		}
		p.gate.Set(next.Allow)
		p.accessLog.Hide(next.Secrets())
		p.accessLog.Use(file)
		for _, problem := range certificates.Problems(time.Now()) {
			problem.Warn(p.env.Log)
		}
		if len(dropped) > 0 {
			p.env.Log.Warn().Str("check", "certificate").Strs("names", dropped).Msg("no certificate is for these names any more")
		}
		return nil
	}, nil
}

func (p *proxy) openAccessLog() error {
	file, err := accesslog.Open(p.env.Config.AccessLog)
	if err != nil {
		return p.env.Config.Blame("access_log", err)
	}
	p.accessLog.Hide(p.env.Config.Secrets())
	p.accessLog.Use(file)
	return nil
}

// Reopen is for a log that has been rotated.
func (p *proxy) Reopen() { p.accessLog.Reopen() }

func (p *proxy) reportAccess(h *admin.HTTP) {
	h.Denied, h.AccessLogLost = p.gate.Refused(), p.accessLog.Lost()
	for i, port := range p.ports {
		if i == 0 {
			h.Address, h.TLS = port.socket.Addr().String(), port.TLS
		}
		if port.TLS {
			h.HTTPSAddress = port.socket.Addr().String()
		}
	}
	set := p.certificates()
	for _, c := range set.All {
		h.Certificates = append(h.Certificates, admin.Certificate{File: c.File, Names: c.Names(), Expires: c.Leaf.NotAfter.UTC(), Problems: set.ProblemsOf(c, time.Now())})
	}
}

func describeAccess(f *admin.Front, h *admin.HTTP) {
	h.DescribeAccess(f)
	if h.AccessLogLost > 0 {
		f.Facts = append(f.Facts, admin.Fact{Label: "Lines lost", Value: h.AccessLogLost, Note: "of the access log, to a slow or full disk"})
	}
	for _, c := range h.Certificates {
		for _, problem := range c.Problems {
			f.Problems = append(f.Problems, admin.Problem{Title: "HTTPS needs a new certificate:", Text: problem + "."})
		}
	}
}

func accessMetrics(s admin.Sink, h *admin.HTTP) {
	h.AccessMetrics(s, cluster.FrontHTTP)
	s.Counter("access_log_lost_lines", "Lines of the access log that could not be written.", h.AccessLogLost)
	for _, c := range h.Certificates {
		s.With("file", c.File).Gauge("certificate_expiry_timestamp_seconds", "When a certificate of the reverse proxy expires, in Unix time.", float64(c.Expires.Unix()))
	}
}
