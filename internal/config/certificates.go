package config

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/doctor"
	"slwcache/internal/front/certs"
)

// Certificate is one that viewers get if they ask for a name in it.
type Certificate struct {
	Cert, Key string // PEM files

	places places
}

// settings are the keys of a [[certificate]].
func (c *Certificate) settings() []setting {
	return []setting{{"tls_cert", onReload, asPath(&c.Cert), ""}, {"tls_key", onReload, asPath(&c.Key), ""}}
}

// certificates returns all, with the default first.
func (c Config) certificates() []Certificate {
	if c.TLSCert == "" && c.TLSKey == "" {
		return c.Certificates
	}
	return append([]Certificate{{c.TLSCert, c.TLSKey, c.places}}, c.Certificates...)
}

func (c Config) hasTLS() bool { return len(c.certificates()) > 0 }

func validateCertificates(c Config) error {
	for _, pair := range c.certificates() {
		switch {
		case pair.Cert == "":
			return pair.places.blamef("tls_key", "needs --tls-cert (or tls_cert in the config)")
		case !c.HasReverseProxy():
			return pair.places.blamef("tls_cert", needsHTTP)
		case pair.Key == "":
			return pair.places.blamef("tls_cert", "needs --tls-key (or tls_key in the config)")
		}
	}
	if c.HTTPS != "" && !c.hasTLS() {
		return c.places.blamef("https", "needs --tls-cert and --tls-key (or a [[certificate]] in the config)")
	}
	return nil
}

func (c Config) readCertificates() (set certs.Set, err error) {
	for _, pair := range c.certificates() {
		read, err := pair.read()
		if err != nil {
			return certs.Set{}, err
		}
		if !slices.ContainsFunc(set.All, func(other certs.Certificate) bool { return other.File == read.File }) {
			set.All = append(set.All, read)
		}
	}
	for _, o := range c.Origins {
		set.Hosts = append(set.Hosts, strings.ToLower(o.Host))
	}
	for _, l := range c.Listeners() {
		host, _, _ := net.SplitHostPort(l.Address)
		if _, err := netip.ParseAddr(host); err != nil && l.TLS && host != "localhost" {
			set.Hosts = append(set.Hosts, strings.ToLower(host))
		}
	}
	slices.Sort(set.Hosts)
	set.Hosts = slices.DeleteFunc(slices.Compact(set.Hosts), func(host string) bool { return host == "" })
	return set, nil
}

func (c Certificate) read() (none certs.Certificate, err error) {
	cert, err := readFile(c.Cert)
	if err != nil {
		return none, c.places.blame("tls_cert", err)
	}
	key, err := readFile(c.Key)
	if err != nil {
		return none, c.places.blame("tls_key", err)
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err == nil && pair.Leaf == nil { // as GODEBUG may have it
		pair.Leaf, err = x509.ParseCertificate(pair.Certificate[0])
	}
	if err != nil {
		return none, c.places.blamef("tls_cert", "%s and %s are not a certificate and its key in PEM form (%w)", c.Cert, c.Key, err)
	}
	return certs.Certificate{Certificate: &pair, File: c.Cert}, nil
}

// WarnOfCertificates logs what is wrong with them. It leaves a file that cannot be read to Check.
func (c Config) WarnOfCertificates(log zerolog.Logger) {
	set, _ := c.readCertificates()
	for _, problem := range set.Problems(time.Now()) {
		problem.Warn(log)
	}
}

func (c Config) certificatesForDoctor() (all []doctor.Certificate) {
	set, _ := c.readCertificates()
	for _, cert := range set.All {
		summary := fmt.Sprintf("%s is for %s, until %s", cert.File, strings.Join(cert.Names(), ", "), cert.Leaf.NotAfter.UTC().Format(time.DateOnly))
		all = append(all, doctor.Certificate{File: cert.File, Summary: summary, Problems: set.ProblemsOf(cert, time.Now())})
	}
	return all
}
