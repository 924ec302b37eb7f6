package gateway

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"strings"

	"slwcache/internal/hls"
)

// httpSetup is the HTTP settings with their files read and their names resolved.
type httpSetup struct {
	proxy hls.Config
	tls   *tls.Config // nil: plain HTTP
}

func (c Config) checkHTTP() error {
	if c.HTTP == "" {
		return nil
	}
	own, err := net.ResolveTCPAddr("tcp", c.HTTP)
	if err != nil {
		return c.lines.blame("http", err)
	}
	_, err = c.setUpHTTP(ownPort(own.AddrPort()))
	return err
}

func (c Config) setUpHTTP(own ownPort) (s httpSetup, err error) {
	s.proxy = hls.Config{Memory: c.httpPart(), Policy: c.Policy, Dial: own.dial, IgnoreQuery: map[string][]string{}}
	if c.InterceptHTTP {
		s.proxy.Intercepts = steerable
	}
	for _, site := range c.Intercepted {
		host := strings.ToLower(site.Host)
		s.proxy.IgnoreQuery[host] = append(s.proxy.IgnoreQuery[host], site.IgnoreQuery...)
	}
	for _, o := range c.Origins {
		origin := hls.Origin{Host: strings.ToLower(o.Host), Prefix: o.Prefix, IgnoreQuery: o.IgnoreQuery, OfferHeld: o.OfferHeld}
		if origin.URL, err = o.parseURL(); err != nil {
			return s, err
		}
		if origin.Roots, err = readRoots(o.CA); err != nil {
			return s, o.lines.blame("ca", err)
		}
		if own.isOrigin(origin.URL) {
			return s, o.lines.blame("url", errLoop)
		}
		s.proxy.Origins = append(s.proxy.Origins, origin)
	}
	if c.TLSCert != "" {
		s.tls, err = c.readTLS()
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

func (c Config) readTLS() (*tls.Config, error) {
	cert, err := readFile(c.TLSCert)
	if err != nil {
		return nil, c.lines.blame("tls_cert", err)
	}
	key, err := readFile(c.TLSKey)
	if err != nil {
		return nil, c.lines.blame("tls_key", err)
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, c.lines.blamef("tls_cert", "%s and %s are not a certificate and its key in PEM form (%w)", c.TLSCert, c.TLSKey, err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}, nil
}
