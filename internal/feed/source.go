package feed

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"

	"slwcache/internal/redact"
)

const maxHeaderBytes, maxRedirects = 32 << 10, 10

// client keeps no connection, as the next request is far off.
var client = http.Client{
	Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true, MaxResponseHeaderBytes: maxHeaderBytes},
	CheckRedirect: func(next *http.Request, before []*http.Request) error {
		if len(before) > maxRedirects {
			return fmt.Errorf("the server redirects more than %d times", maxRedirects)
		}
		next.Header.Del("Referer") // it would show the next server the login in the path and the query
		return nil
	},
}

// source is a file, or a URL if url is set.
type source struct {
	name string // the file, or the URL without the parts where providers put passwords
	file string
	url  string
}

func parseSource(kind, location string) (source, error) {
	if !strings.Contains(location, "://") {
		if strings.Contains(location, "?") { // a URL that lacks its scheme
			return source{name: redact.URL(location), file: location}, nil
		}
		return source{name: location, file: location}, nil
	}
	u, err := url.Parse(location)
	if err != nil {
		return source{}, fmt.Errorf("%s URL: it cannot be parsed; write %% as %%25, and escape any / ? or # in a password", kind) // the cause would quote it
	}
	name := u.Scheme + "://" + u.Host + shownPath(u.EscapedPath())
	if (u.Scheme != "http" && u.Scheme != "https") || u.Host == "" {
		return source{}, fmt.Errorf("%s %s: want a file's path, or an http or https URL with a host", kind, name)
	}
	return source{name: name, url: location}, nil
}

// shownPath keeps only a file's name: providers put logins in any folder, and last too.
func shownPath(escaped string) string {
	elements := strings.Split(escaped, "/")
	for i, e := range elements {
		if e != "" && (i < len(elements)-1 || i > 1 && !fileName.MatchString(e)) {
			elements[i] = redact.Mark
		}
	}
	return redact.URL(strings.Join(elements, "/"))
}

var fileName = regexp.MustCompile(`\.(xml|xmltv|m3u8?|gz|xz|zst|zip|php)$`)

// open also returns the URL that answered, after any redirects.
func (s source) open(ctx context.Context) (io.ReadCloser, *url.URL, error) {
	if s.url == "" {
		f, err := os.Open(s.file)
		return f, nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.url, nil)
	if err != nil {
		return nil, nil, err
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, nil, err
	}
	if response.StatusCode != http.StatusOK {
		response.Body.Close()
		return nil, nil, fmt.Errorf("the server answered %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	}
	return response.Body, response.Request.URL, nil
}

// cause drops the wrapping that repeats the path or the whole URL.
func cause(err error) error {
	if e, ok := errors.AsType[*url.Error](err); ok {
		return errors.New(redact.Error(e.Err)) // which may quote a redirect
	}
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}
