package rtsp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/liberrors"
)

// upstream is a connection to the origin that has described a channel.
type upstream struct {
	*gortsplib.Client
	desc   *description.Session
	stop   func() bool
	wanted string // the Range for PLAY; gortsplib's own has no fractions of a second
}

// describe asks the origin about a channel, with a viewer's credentials or none.
func (p *Proxy) describe(ctx context.Context, path, query string, user *url.Userinfo, protocol gortsplib.Protocol) (*upstream, error) {
	origin := p.cfg.Origin
	if path == "/" && origin.Path != "" {
		path = ""
	}
	u := &base.URL{Scheme: origin.Scheme, Host: origin.Host, User: user, Path: strings.TrimSuffix(origin.Path, "/") + path, RawQuery: query}
	c := &gortsplib.Client{
		Scheme: u.Scheme, Host: u.Host, Protocol: &protocol, UserAgent: "slwcache", ReadTimeout: originTimeout,
		DialContext:       (&net.Dialer{}).DialContext,
		OnPacketsLost:     func(uint64) {}, // the gaps in the numbers go on to the viewers
		OnDecodeError:     func(error) {},
		OnTransportSwitch: func(error) {},
	}
	up := &upstream{Client: c}
	c.OnRequest = func(req *base.Request) {
		if req.Method == base.Play && up.wanted != "" {
			req.Header["Range"] = base.HeaderValue{up.wanted}
		}
	}
	if err := c.Start(); err != nil {
		return nil, err
	}
	up.stop = context.AfterFunc(ctx, c.Close)
	var err error
	if up.desc, _, err = c.Describe(u); err != nil {
		up.close()
		return nil, err
	}
	var forward []*description.Media
	for _, m := range up.desc.Medias {
		if !m.IsBackChannel && len(forward) < maxTracks {
			forward = append(forward, m)
		}
	}
	if up.desc.Medias = forward; len(forward) == 0 {
		up.close()
		return nil, errors.New("the origin describes no media")
	}
	return up, nil
}

func (u *upstream) close() {
	u.stop()
	u.Close()
}

// statusOf returns the status with which the origin refused, or 0.
func statusOf(err error) base.StatusCode {
	refusal, _ := errors.AsType[liberrors.ErrClientBadStatusCode](err)
	return refusal.Code
}

// signature is all that a viewer's decoders depend on.
func signature(desc *description.Session) string {
	var text strings.Builder
	for _, m := range desc.Medias {
		for _, f := range m.Formats {
			fmt.Fprintln(&text, m.Type, f.PayloadType(), f.RTPMap(), f.FMTP())
		}
	}
	return text.String()
}
