// Package certs chooses among a server's certificates, and says what is wrong with them.
package certs

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"slices"
	"strings"
	"time"
)

// A certificate is due in its last days, or if its life is short, in the last part of that.
const (
	dueTime    = 14 * 24 * time.Hour
	dueDivisor = 4
)

// Certificate is a chain with its key. Its Leaf is set.
type Certificate struct {
	*tls.Certificate
	File string
}

// Names returns the host names that it is for, or without any its addresses.
func (c Certificate) Names() []string {
	if len(c.Leaf.DNSNames) > 0 {
		return c.Leaf.DNSNames
	}
	names := []string{}
	for _, ip := range c.Leaf.IPAddresses {
		names = append(names, ip.String())
	}
	return names
}

func (c Certificate) covers(name string) bool { return c.Leaf.VerifyHostname(name) == nil }

func (c Certificate) inDate(now time.Time) bool {
	return !now.Before(c.Leaf.NotBefore) && !now.After(c.Leaf.NotAfter)
}

// problem is "" for a certificate that needs nothing.
func (c Certificate) problem(now time.Time) string {
	const layout = "2006-01-02 15:04 MST"
	switch from, to := c.Leaf.NotBefore.UTC(), c.Leaf.NotAfter.UTC(); {
	case now.After(to):
		return c.File + " expired on " + to.Format(layout)
	case now.Before(from):
		return c.File + " is not valid until " + from.Format(layout)
	case len(c.Names()) == 0:
		return c.File + " has no subjectAltName, so players take it for no host"
	case to.Sub(now) < min(dueTime, to.Sub(from)/dueDivisor):
		return c.File + " expires soon, on " + to.Format(layout)
	}
	return ""
}

// Set is all of a server's certificates. It is replaced, never changed.
type Set struct {
	All   []Certificate // the first is the default
	Hosts []string      // that the settings say viewers ask for
}

// For returns the best certificate that covers the name in a hello, or else the default.
func (s Set) For(hello *tls.ClientHelloInfo, now time.Time) (_ Certificate, covered bool) {
	return s.choose(hello.ServerName, now, func(c Certificate) bool { return hello.SupportsCertificate(c.Certificate) == nil })
}

// choose prefers one that the client can use, then one that is in date, then a name to a wildcard, then the earlier.
func (s Set) choose(name string, now time.Time, usable func(Certificate) bool) (_ Certificate, covered bool) {
	best, bestRank := s.All[0], -1
	for _, c := range s.All {
		if !c.covers(name) {
			continue
		}
		rank, exact := 0, slices.ContainsFunc(c.Leaf.DNSNames, func(own string) bool { return strings.EqualFold(own, name) })
		for _, merit := range []bool{usable(c), c.inDate(now), exact} {
			rank *= 2
			if merit {
				rank++
			}
		}
		if rank > bestRank {
			best, bestRank = c, rank
		}
	}
	return best, bestRank >= 0
}

func (s Set) serving(name string, now time.Time) (_ Certificate, covered bool) {
	return s.choose(name, now, func(Certificate) bool { return true })
}

func (s Set) covers(name string) bool {
	return slices.ContainsFunc(s.All, func(c Certificate) bool { return c.covers(name) })
}

// Problem is why players refuse a certificate, or soon will.
type Problem struct{ File, Text string }

// Problems lists what is wrong at a time.
func (s Set) Problems(now time.Time) (problems []Problem) {
	for _, c := range s.All {
		for _, text := range s.ProblemsOf(c, now) {
			problems = append(problems, Problem{c.File, text})
		}
	}
	return problems
}

// ProblemsOf lists those of one certificate. A host without any is the default's.
func (s Set) ProblemsOf(c Certificate, now time.Time) (texts []string) {
	if text := c.problem(now); text != "" {
		texts = append(texts, text)
	}
	for _, host := range s.Hosts {
		if c == s.All[0] && !s.covers(host) {
			texts = append(texts, wrongName(c, host))
		}
	}
	return texts
}

func wrongName(c Certificate, host string) string {
	return fmt.Sprintf("no certificate is for %s: its viewers get %s, which is for %s", host, c.File, cmp.Or(strings.Join(c.Names(), ", "), "no host"))
}

// Dropped returns the names that s has a certificate for, and next has not.
func (s Set) Dropped(next Set) (names []string) {
	for _, c := range s.All {
		names = append(names, slices.DeleteFunc(slices.Clone(c.Names()), next.covers)...)
	}
	return names
}

// CheckSuccessor refuses a set that would turn away viewers whom s serves. It lets
// pass what looks meant: a certificate that is taken out, or one that has some of its names less.
func (s Set) CheckSuccessor(next Set, now time.Time) error {
	if len(s.All) == 0 || len(next.All) == 0 {
		return nil
	}
	names := slices.Clone(next.Hosts)
	for i, old := range s.All {
		if !old.inDate(now) {
			continue
		}
		names = append(names, old.Names()...)
		at := slices.IndexFunc(next.All, func(c Certificate) bool { return c.File == old.File })
		if i == 0 && len(next.All) >= len(s.All) {
			at = max(at, 0) // the default, from another file
		}
		if at < 0 {
			continue
		}
		switch heir := next.All[at]; {
		case !heir.inDate(now):
			return worse(heir.problem(now))
		case len(old.Names()) > 0 && !slices.ContainsFunc(old.Names(), next.covers) && !slices.ContainsFunc(next.Hosts, heir.covers):
			return worse(wrongName(heir, old.Names()[0]))
		}
	}
	for _, name := range names {
		if old, covered := s.serving(name, now); !covered || !old.inDate(now) {
			continue
		}
		switch heir, covered := next.serving(name, now); {
		case covered && !heir.inDate(now):
			return worse(heir.problem(now))
		case !covered && slices.Contains(next.Hosts, name):
			return worse(wrongName(heir, name))
		}
	}
	return nil
}

func worse(problem string) error {
	return fmt.Errorf("%s; the certificate in use is good, and stays until a better one comes or slwcache restarts", problem)
}
