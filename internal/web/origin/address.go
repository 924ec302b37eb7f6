package origin

import (
	"cmp"
	"net"
	"net/url"
	"regexp"
	"strings"
)

var (
	defaultPorts = map[string]string{"http": "80", "https": "443"}
	schemeOf     = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*:`)
	plainHost    = regexp.MustCompile(`^[a-z0-9_.:-]{1,253}$`)
	plainPort    = regexp.MustCompile(`^[1-9][0-9]{0,4}$`)
)

// endpoint is a URL's scheme, host and port, in one spelling.
type endpoint struct{ scheme, name, port string }

func endpointOf(u *url.URL) endpoint {
	scheme := strings.ToLower(u.Scheme)
	return endpoint{scheme, strings.ToLower(u.Hostname()), cmp.Or(strings.TrimLeft(u.Port(), "0"), defaultPorts[scheme])}
}

func (e endpoint) valid() bool {
	return defaultPorts[e.scheme] != "" && plainHost.MatchString(e.name) && plainPort.MatchString(e.port)
}

func (e endpoint) hostPort() string { return net.JoinHostPort(e.name, e.port) }

// host is as in a Host header.
func (e endpoint) host() string { return strings.TrimSuffix(e.hostPort(), ":"+defaultPorts[e.scheme]) }

// address is a URL without its query. Its path stays as it was written: net/url
// would escape a template's or a variable's signs, or refuse them.
type address struct {
	endpoint
	path string
}

func (a address) String() string { return a.scheme + "://" + a.host() + a.path }

// resolve follows a reference (RFC 3986, section 5.2). It fails for another scheme than HTTP's, and for a URL with a login.
func (a address) resolve(ref string) (_ address, ok bool) {
	if scheme := schemeOf.FindString(ref); scheme != "" {
		a.scheme, ref = strings.ToLower(scheme[:len(scheme)-1]), ref[len(scheme):]
		if !strings.HasPrefix(ref, "//") {
			return a, false
		}
	}
	switch rest, hosted := strings.CutPrefix(ref, "//"); {
	case hosted:
		host, path, _ := strings.Cut(rest, "/")
		a = address{endpointOf(&url.URL{Scheme: a.scheme, Host: host}), "/" + path}
	case strings.HasPrefix(ref, "/"):
		a.path = ref
	default:
		a.path = a.path[:strings.LastIndexByte(a.path, '/')+1] + ref
	}
	a.path = withoutDots(a.path)
	return a, a.valid()
}

// dots returns 1 for the path element "." and 2 for "..", however they are spelt, and else 0.
func dots(element string) int {
	if len(element) > len("%2e%2e") {
		return 0
	}
	if plain := strings.ReplaceAll(strings.ToLower(element), "%2e", "."); plain == "." || plain == ".." {
		return len(plain)
	}
	return 0
}

func withoutDots(path string) string {
	var kept []string
	var last int
	for element := range strings.SplitSeq(strings.TrimPrefix(path, "/"), "/") {
		switch last = dots(element); last {
		case 0:
			kept = append(kept, element)
		case 2:
			kept = kept[:max(len(kept)-1, 0)]
		}
	}
	if last > 0 {
		kept = append(kept, "")
	}
	return "/" + strings.Join(kept, "/")
}

// rise returns by how many folders a relative path at most goes above its start.
func rise(ref string) (most int) {
	var now int
	for element := range strings.SplitSeq(ref, "/") {
		now += dots(element) - 1
		most = max(most, now)
	}
	return most
}

// below returns what follows a folder in a path, if that lies in it.
func below(path, folder string) (rest string, ok bool) {
	rest, ok = strings.CutPrefix(path, folder)
	return rest, ok && (rest == "" || rest[0] == '/')
}
