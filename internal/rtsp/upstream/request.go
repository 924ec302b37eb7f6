package upstream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"strings"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
)

// Refusal is an answer other than success.
type Refusal struct {
	Method   base.Method
	Status   base.StatusCode
	detail   string
	location string // of a redirect
}

func (r *Refusal) Error() string {
	status := strconv.Itoa(int(r.Status))
	if name := base.StatusMessages[r.Status]; name != "" {
		status += " " + name
	}
	return fmt.Sprintf("the server answers %s with %s%s", r.Method, status, r.detail)
}

// Status returns the status with which a server refused, or 0.
func Status(err error) base.StatusCode {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return refusal.Status
	}
	return 0
}

// do makes a request, and answers the server's challenges.
func (s *Session) do(ctx context.Context, method base.Method, uri string, own http.Header) (message, error) {
	var tried []string
	for {
		res, err := s.send(ctx, method, uri, own)
		if err != nil {
			return res, fmt.Errorf("%s: %w", method, err)
		}
		refusal := &Refusal{Method: method, Status: res.status}
		switch res.status / 100 {
		case 2:
			s.login.renew(res.header.Get("Authentication-Info"))
			if id, _, _ := strings.Cut(res.header.Get("Session"), ";"); s.id == "" && id != "" {
				s.link.session = strings.TrimSpace(id)
			}
			return res, nil
		case 3:
			refusal.location = res.header.Get("Location")
		}
		if res.status != base.StatusUnauthorized {
			return res, refusal
		}
		if err := s.login.choose(s.url.User, res.header.Values("WWW-Authenticate"), &tried); err != nil {
			refusal.detail = ": " + err.Error()
			return res, refusal
		}
	}
}

// send dials if it must: until there is a session, some servers hang up after an answer.
func (s *Session) send(ctx context.Context, method base.Method, uri string, own http.Header) (message, error) {
	for {
		fresh := s.id == "" && (method == base.Options || method == base.Describe) && !s.link.open()
		if fresh {
			link, err := dial(ctx, s.cfg, s.url)
			if err != nil {
				return message{}, err
			}
			s.link = link
		}
		header := http.Header{"User-Agent": {"slwcache"}}
		maps.Copy(header, s.cfg.Header)
		maps.Copy(header, own)
		if id := cmp.Or(s.id, s.link.session); id != "" {
			header.Set("Session", id)
		}
		if answer := s.login.authorization(s.url.User, string(method), uri); answer != "" {
			header.Set("Authorization", answer)
		}
		res, err := s.link.ask(ctx, method, uri, header)
		if fresh || s.id != "" || method == base.Setup || method == base.Play || !errors.Is(err, errHungUp) {
			return res, err
		}
		s.link.close()
	}
}
