package gateway

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"strings"
	"time"

	"slwcache/internal/cluster"
	"slwcache/internal/web"
)

// httpSetup is the HTTP settings with their files read and their names resolved.
type httpSetup struct {
	proxy       web.Config
	certificate *tls.Certificate // nil: plain HTTP
}

func (c Config) checkHTTP() error {
	if c.HTTP == "" {
		return nil
	}
	own, err := net.ResolveTCPAddr("tcp", c.HTTP)
	if err != nil {
		return c.places.blame("http", err)
	}
	_, err = c.setUpHTTP(ownPort(own.AddrPort()))
	return err
}

func (c Config) setUpHTTP(own ownPort) (s httpSetup, err error) {
	s.proxy = web.Config{Memory: c.httpPart(), Policy: c.Policy, Dial: own.dial, IgnoreQuery: map[string][]string{}}
	if c.InterceptHTTP {
		s.proxy.Intercepts = steerable
	}
	for _, site := range c.Intercepted {
		host := strings.ToLower(site.Host)
		s.proxy.IgnoreQuery[host] = append(s.proxy.IgnoreQuery[host], site.IgnoreQuery...)
	}
	for _, o := range c.Origins {
		origin := web.Origin{Host: strings.ToLower(o.Host), Prefix: o.Prefix, IgnoreQuery: o.IgnoreQuery, OfferHeld: o.OfferHeld}
		if origin.URL, err = o.parseURL(); err != nil {
			return s, err
		}
		if origin.Roots, err = readRoots(o.CA); err != nil {
			return s, o.places.blame("ca", err)
		}
		if own.isOrigin(origin.URL) {
			return s, o.places.blame("url", errLoop)
		}
		s.proxy.Origins = append(s.proxy.Origins, origin)
	}
	if c.TLSCert != "" {
		s.certificate, err = c.readTLS()
	}
	return s, err
}

// readRoots returns nil, the system's roots, for no file.
func readRoots(path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	pem, err := readFile(path)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s holds no certificate in PEM form", path)
	}
	return roots, nil
}

func (c Config) readTLS() (*tls.Certificate, error) {
	cert, err := readFile(c.TLSCert)
	if err != nil {
		return nil, c.places.blame("tls_cert", err)
	}
	key, err := readFile(c.TLSKey)
	if err != nil {
		return nil, c.places.blame("tls_key", err)
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, c.places.blamef("tls_cert", "%s and %s are not a certificate and its key in PEM form (%w)", c.TLSCert, c.TLSKey, err)
	}
	return &pair, nil
}

func (g *Gateway) ownPort() (own ownPort) {
	if g.httpPort != nil {
		own = ownPort(g.httpPort.Addr().(*net.TCPAddr).AddrPort())
	}
	return own
}

func (g *Gateway) openHTTP(cfg web.Config, playseek *time.Location) (err error) {
	cfg.Log, cfg.LogViewers, cfg.Zone, cfg.Programme = g.log, g.cfg.LogViewers, playseek, g.programme
	if g.cluster != nil {
		cfg.Neighbours, cfg.Mode = g.cluster.Link(cluster.FrontHTTP), g.mode
	}
	if g.proxy, err = web.New(cfg); err != nil {
		return err
	}
	g.parts = append(g.parts, g.proxy)
	g.keep(g.proxy)
	var secure *tls.Config
	if g.cfg.TLSCert != "" {
		secure = &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			return g.now.Load().certificate, nil
		}}
	}
	if g.httpPort != nil {
		g.serve(g.httpPort, secure)
	}
	return nil
}

func (g *Gateway) serve(listener net.Listener, secure *tls.Config) {
	g.fronts.Go(func() {
		err := g.proxy.Serve(listener, secure)
		g.halt(fmt.Errorf("the HTTP front on %s has stopped: %w", listener.Addr(), cmp.Or(err, net.ErrClosed)))
	})
}
