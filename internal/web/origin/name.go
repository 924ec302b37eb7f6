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
