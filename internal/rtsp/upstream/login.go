package upstream

import (
	"crypto/md5"
	"crypto/rand"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// maxLogins is how many challenges to one request are answered.
const maxLogins = 4

// hashes are Digest's (RFC 7616). Each also has a form that ends in -sess.
var hashes = map[string]func() hash.Hash{"": md5.New, "MD5": md5.New, "SHA-256": sha256.New, "SHA-512-256": sha512.New512_256}

// challenge is one way in which a server takes a login.
type challenge struct {
	scheme string // in lower case
	fields map[string]string
}

// challengePart is a field with its value, quoted or not, or else the name of a scheme.
var challengePart = regexp.MustCompile(`([\w-]+)(\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?`)

var (
	quoted   = strings.NewReplacer(`\`, `\\`, `"`, `\"`)
	unquoted = strings.NewReplacer(`\\`, `\`, `\"`, `"`)
)

// parseChallenges allows for several in one line.
func parseChallenges(lines []string) (found []challenge) {
	for _, part := range challengePart.FindAllStringSubmatch(strings.Join(lines, ","), -1) {
		switch name := strings.ToLower(part[1]); {
		case part[2] == "" && !strings.HasPrefix(name, "auth"): // which is the rest of a qop without quotes
			found = append(found, challenge{name, map[string]string{}})
		case found != nil:
			found[len(found)-1].fields[name] = unquoted.Replace(part[3]) + part[4]
		}
	}
	return found
}

func (c challenge) algorithm() string { return strings.ToUpper(c.fields["algorithm"]) }

func (c challenge) hash() func() hash.Hash { return hashes[strings.TrimSuffix(c.algorithm(), "-SESS")] }

// login answers the challenge that a server has last made.
type login struct {
	challenge
	count  int
	cnonce string
}

// choose takes a challenge that the request has not yet failed, for some servers offer more than
// they can check. It never turns to Basic, which shows the password, where Digest is on offer.
func (l *login) choose(user *url.Userinfo, lines []string, tried *[]string) error {
	all := parseChallenges(lines)
	usable := slices.DeleteFunc(slices.Clone(all), func(c challenge) bool { return c.scheme != "digest" || c.hash() == nil })
	if len(usable) == 0 {
		usable = slices.DeleteFunc(all, func(c challenge) bool { return c.scheme != "basic" })
	}
	switch {
	case user == nil:
		return errors.New("it wants a login")
	case len(usable) == 0:
		return errors.New("it takes neither Basic nor Digest with MD5, SHA-256 or SHA-512-256")
	}
	next := slices.IndexFunc(usable, func(c challenge) bool {
		return c.algorithm() == l.algorithm() && strings.EqualFold(c.fields["stale"], "true")
	})
	if next < 0 {
		next = slices.IndexFunc(usable, func(c challenge) bool { return !slices.Contains(*tried, c.algorithm()) })
	}
	if next < 0 || len(*tried) >= maxLogins {
		return errors.New("it does not accept the login")
	}
	if usable[next].fields["nonce"] != l.fields["nonce"] || l.cnonce == "" {
		l.count, l.cnonce = 0, rand.Text()
	}
	l.challenge, *tried = usable[next], append(*tried, usable[next].algorithm())
	return nil
}

// renew takes the next nonce from an Authentication-Info.
func (l *login) renew(info string) {
	if next := parseChallenges([]string{"Digest", info})[0].fields["nextnonce"]; next != "" && l.fields != nil && next != l.fields["nonce"] {
		l.fields["nonce"], l.count = next, 0
	}
}

// authorization is "" until there has been a challenge.
func (l *login) authorization(user *url.Userinfo, method, uri string) string {
	password, _ := user.Password()
	switch l.scheme {
	case "":
		return ""
	case "basic":
		return "Basic " + base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password))
	}
	sum := func(parts ...string) string {
		h := l.hash()()
		h.Write([]byte(strings.Join(parts, ":")))
		return hex.EncodeToString(h.Sum(nil))
	}
	realm, nonce, qop := l.fields["realm"], l.fields["nonce"], ""
	secret, request, perSession := sum(user.Username(), realm, password), sum(method, uri), strings.HasSuffix(l.algorithm(), "-SESS")
	if perSession {
		secret = sum(secret, nonce, l.cnonce)
	}
	switch offered := strings.Fields(strings.ToLower(strings.ReplaceAll(l.fields["qop"], ",", " "))); {
	case slices.Contains(offered, "auth"):
		qop = "auth"
	case slices.Contains(offered, "auth-int"):
		qop, request = "auth-int", sum(method, uri, sum()) // no request of ours has a body
	}
	response, rest := sum(secret, nonce, request), ""
	if qop != "" {
		l.count++
		count := fmt.Sprintf("%08x", l.count)
		response, rest = sum(secret, nonce, count, l.cnonce, qop, request), ", qop="+qop+", nc="+count
	}
	if qop != "" || perSession {
		rest += `, cnonce="` + l.cnonce + `"`
	}
	if algorithm := l.fields["algorithm"]; algorithm != "" {
		rest += ", algorithm=" + algorithm
	}
	if opaque, given := l.fields["opaque"]; given {
		rest += `, opaque="` + quoted.Replace(opaque) + `"`
	}
	return fmt.Sprintf(`Digest username="%s", realm="%s", nonce="%s", uri="%s", response="%s"%s`,
		quoted.Replace(user.Username()), quoted.Replace(realm), quoted.Replace(nonce), quoted.Replace(uri), response, rest)
}
