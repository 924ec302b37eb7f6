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
	"strings"
	"time"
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
	url  string
}

func parseSource(location string) (source, error) {
	if !strings.Contains(location, "://") {
		return source{name: location}, nil
	}
	u, err := url.Parse(location)
	if err != nil {
		return source{}, fmt.Errorf("guide URL: %w", cause(err))
	}
	name := u.Scheme + "://" + u.Host + u.EscapedPath()
	if (u.Scheme != "http" && u.Scheme != "https") || u.Host == "" {
		return source{}, fmt.Errorf("guide %s: want a file's path, or an http or https URL with a host", name)
	}
	return source{name: name, url: location}, nil
}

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
		return os.Open(s.name)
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
		return e.Err
	}
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}
