package config

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/url"
	"strings"
)

// HTTPSetup is the HTTP settings with their files read and their names resolved.
type HTTPSetup struct {
	Sites       []Site
	Intercepted []Intercepted
	Certificate *tls.Certificate // nil: plain HTTP
}

// Site is an Origin that is ready for use.
type Site struct {
	Origin
	Base  *url.URL
	Roots *x509.CertPool // nil: the system's
}

func checkHTTP(c Config) error {
	if c.HTTP == "" {
		return nil
	}
	own, err := net.ResolveTCPAddr("tcp", c.HTTP)
	if err != nil {
		return c.places.blame("http", err)
	}
	_, err = c.SetUpHTTP(Port(own.AddrPort()))
	return err
}

// SetUpHTTP refuses an origin that is the proxy's own port.
func (c Config) SetUpHTTP(own Port) (s HTTPSetup, err error) {
	s.Intercepted = c.Intercepted
	for _, o := range c.Origins {
		base, err := o.parseURL()
		if err != nil {
			return s, err
		}
		roots, err := readRoots(o.CA)
		if err != nil {
			return s, o.places.blame("ca", err)
		}
		if own.isOrigin(base) {
			return s, o.places.blame("url", ErrLoop)
		}
		o.Host = strings.ToLower(o.Host)
		s.Sites = append(s.Sites, Site{o, base, roots})
	}
	if c.TLSCert != "" {
		s.Certificate, err = c.readTLS()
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
