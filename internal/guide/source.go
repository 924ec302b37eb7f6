package guide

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
	"time"

	"slwcache/internal/redact"
)

const (
	fetchTimeout   = 5 * time.Minute
	maxHeaderBytes = 32 << 10
)

// client keeps no connection, as the next request is far off.
var client = http.Client{Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true, MaxResponseHeaderBytes: maxHeaderBytes}}

// source is a file, or a URL if url is set.
type source struct {
	name string // the file, or the URL without the parts where providers put passwords
	file string
	url  string
}

func parseSource(location string) (source, error) {
	if !strings.Contains(location, "://") {
		if strings.Contains(location, "?") { // a URL that lacks its scheme
			return source{name: redact.URL(location), file: location}, nil
		}
		return source{name: location, file: location}, nil
	}
	u, err := url.Parse(location)
	if err != nil {
		return source{}, errors.New("guide URL: it cannot be parsed; write % as %25, and escape any / ? or # in a password") // the cause would quote it
	}
	name := u.Scheme + "://" + u.Host + shownPath(u.EscapedPath())
	if (u.Scheme != "http" && u.Scheme != "https") || u.Host == "" {
		return source{}, fmt.Errorf("guide %s: want a file's path, or an http or https URL with a host", name)
	}
	return source{name: name, url: location}, nil
}

// shownPath keeps only a file's name: providers put logins in any folder, and last too.
func shownPath(escaped string) string {
	elements := strings.Split(escaped, "/")
	for i, e := range elements {
		if e != "" && (i < len(elements)-1 || i > 1 && !guideFile.MatchString(e)) {
			elements[i] = redact.Mark
		}
	}
	return redact.URL(strings.Join(elements, "/"))
}

var guideFile = regexp.MustCompile(`\.(xml|xmltv|gz|xz|zst|php)$`)

func (s source) read(ctx context.Context, zone *time.Location) (*document, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	body, err := s.open(ctx)
	if err != nil {
		return nil, cause(err)
	}
	defer body.Close()
	return parse(body, zone, defaultLimits)
}

func (s source) open(ctx context.Context) (io.ReadCloser, error) {
	if s.url == "" {
		return os.Open(s.file)
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.url, nil)
	if err != nil {
		return nil, err
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		response.Body.Close()
		return nil, fmt.Errorf("the server answered %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	}
	return response.Body, nil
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
