package origin

import (
	"net/url"
	"strings"

	"slwcache/internal/redact"
)

var keepSlashes = strings.NewReplacer("%2F", "%252F", "%2f", "%252f")

// ReadablePath is the path unescaped, but for the slashes within an element: a token
// that fell into several elements would not be found when the path is redacted.
func (q *Request) ReadablePath() string {
	path, _ := url.PathUnescape(keepSlashes.Replace(q.URL.EscapedPath())) // which is always well escaped
	return path
}

// ShownPath is the path as a warning may have it. A pattern that is no longer in force still names secrets.
func (q *Request) ShownPath() string {
	secrets := redact.Rules{Prefixes: []string{q.Site.Prefix}}
	for _, rule := range q.Site.paths {
		for _, p := range rule.readings {
			secrets.Patterns = append(secrets.Patterns, p.String())
		}
	}
	return secrets.Path(q.Site.WithoutEdge(q.Path()))
}

// ChannelName is the id in status of the channel that q asks for. It has a host only where that tells channels apart.
func (q *Request) ChannelName() string {
	name := q.Site.WithoutEdge(q.ReadablePath())
	if q.Login != "" {
		name = q.Site.WithoutLogin(q.Path(), "*")
	}
	if pattern, pooled := q.Site.Pool(); pooled {
		return pattern + name
	}
	if q.Site.Intercepted() || q.Site.Host != "" {
		return Hostname(q.Host) + name
	}
	return name
}

// CookieName returns the name that a server has given a cookie, from the name that the viewer has it under.
func CookieName(name string) string { return strings.TrimPrefix(name, cookieMark) }
