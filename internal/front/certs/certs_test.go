package certs

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"
)

const day = 24 * time.Hour

var now = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC) // as in a bubble

func cert(file string, from, to time.Duration, names ...string) Certificate {
	return Certificate{&tls.Certificate{Leaf: &x509.Certificate{DNSNames: names, NotBefore: now.Add(from), NotAfter: now.Add(to)}}, file}
}

func good(file string, names ...string) Certificate { return cert(file, -day, 90*day, names...) }

func expired(file string, names ...string) Certificate { return cert(file, -90*day, -day, names...) }

func setOf(all ...Certificate) Set { return Set{All: all} }

func TestTheNameChoosesTheCertificate(t *testing.T) {
	s := setOf(good("default", "a.test"), good("wild", "*.b.test"), good("exact", "x.b.test"), expired("old", "y.b.test", "c.test"))
	for name, want := range map[string]string{
		"": "default", "a.test": "default", "z.b.test": "wild", "X.B.test": "exact", "y.b.test": "wild", "c.test": "old", "b.test": "default", "z.z.b.test": "default",
	} {
		if got, _ := s.For(&tls.ClientHelloInfo{ServerName: name}, now); got.File != want {
			t.Errorf("%q: got %s, want %s", name, got.File, want)
		}
	}
}

func TestProblems(t *testing.T) {
	for want, s := range map[string]Set{
		"":                                {[]Certificate{good("f", "*.a.test"), cert("short", -day, 5*day, "b.test")}, []string{"x.a.test", "*.a.test", "b.test"}},
		"f expired on 1999-12-31":         setOf(expired("f", "a.test")),
		"f is not valid until 2000-01-02": setOf(cert("f", day, 90*day, "a.test")),
		"f expires soon, on 2000-01-14":   setOf(cert("f", -77*day, 13*day, "a.test")),
		"f has no subjectAltName":         setOf(good("f")),
		"no certificate is for b.test":    {[]Certificate{good("f", "a.test")}, []string{"b.test"}},
	} {
		if got := s.Problems(now); len(got) != min(len(want), 1) || want != "" && !strings.HasPrefix(got[0].Text, want) {
			t.Errorf("got %v, want %q", got, want)
		}
	}
}

func TestAGoodCertificateIsNotReplacedByABadOne(t *testing.T) {
	a, b := good("a", "a.test", "www.a.test"), good("b", "b.test")
	for name, c := range map[string]struct {
		old, next Set
		refused   bool
	}{
		"renewed":                      {setOf(a), setOf(good("a", "a.test", "www.a.test")), false},
		"a name less":                  {setOf(a), setOf(good("a", "a.test")), false},
		"a host less":                  {setOf(a), Set{[]Certificate{good("a", "a.test")}, []string{"www.a.test"}}, true},
		"expired":                      {setOf(a), setOf(expired("a", "a.test")), true},
		"expired, in another file":     {setOf(a), setOf(expired("new", "c.test")), true},
		"not yet valid":                {setOf(a, b), setOf(a, cert("b", day, 90*day, "b.test")), true},
		"a further one expired, moved": {setOf(a, b), setOf(a, expired("new", "b.test")), true},
		"wrong name":                   {setOf(a), setOf(good("a", "c.test")), true},
		"a new name that is a host":    {setOf(a), Set{[]Certificate{good("a", "c.test")}, []string{"c.test"}}, false},
		"bad already":                  {setOf(expired("a", "a.test")), setOf(expired("a", "a.test")), false},
		"one taken out":                {setOf(a, b), setOf(b), false},
		"reordered":                    {setOf(a, b), setOf(b, a), false},
		"a new host with none":         {setOf(a), Set{[]Certificate{a}, []string{"c.test"}}, false},
	} {
		if err := c.old.CheckSuccessor(c.next, now); (err != nil) != c.refused {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestExpiryIsLoggedWhenItComesAndThenDaily(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Hour)
		defer cancel()
		s := setOf(cert("f", -2*time.Hour, 2*time.Hour, "a.test"))
		Watch(ctx, func() Set { return s }, zerolog.New(&out))
		if soon, past := strings.Count(out.String(), "expires soon"), strings.Count(out.String(), "expired on"); soon != 1 || past != 3 {
			t.Errorf("got %s", &out)
		}
	})
}
