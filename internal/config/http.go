package config

import (
	"crypto/x509"
	"fmt"
	"net"
	"net/url"
	"strings"

	"slwcache/internal/front/certs"
	"slwcache/internal/hostname"
)

// HTTPSetup is the HTTP settings with their files read and their names resolved.
type HTTPSetup struct {
	Sites        []Site
	Intercepted  []Intercepted
	Certificates certs.Set
}

// Site is an Origin that is ready for use. Its ConnectTo, if any, has a port.
type Site struct {
	Origin
	Base      *url.URL
	Roots     *x509.CertPool // nil: the system's
	EdgeHosts []hostname.Pattern
}

func checkHTTP(c Config) error {
	var own Ports
	for _, l := range c.Listeners() {
		addr, err := net.ResolveTCPAddr("tcp", l.Address)
		if err != nil {
			return c.places.blame(l.Key, err)
		}
		own = append(own, Port(addr.AddrPort()))
	}
	_, err := c.SetUpHTTP(own)
	return err
}

// SetUpHTTP refuses an origin that is the proxy's own port.
func (c Config) SetUpHTTP(own Ports) (s HTTPSetup, err error) {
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
		if o.ConnectTo, err = o.dialAddress(base); err != nil {
			return s, err
		}
		if err := o.checkLoop(own, base); err != nil {
			return s, err
		}
		edges, err := o.parseEdges()
		if err != nil {
			return s, err
		}
		o.Host = strings.ToLower(o.Host)
		s.Sites = append(s.Sites, Site{o, base, roots, edges})
	}
	s.Certificates, err = c.readCertificates()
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
