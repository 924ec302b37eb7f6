package rtsp

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
)

// features are the options that a viewer may require.
var features = []string{"play.basic", "play.scale"}

// OnRequest puts what real players send in the form that gortsplib takes, or turns it down.
func (h handler) OnRequest(sc *gortsplib.ServerConn, req *base.Request) {
	c := clientOf(sc)
	c.asked, c.refusal = asked{method: req.Method}, nil
	if req.URL != nil {
		c.asked.path = req.URL.Path
	}
	if id, _, _ := strings.Cut(first(req.Header["Session"]), ";"); id != "" { // some repeat its timeout
		req.Header["Session"] = base.HeaderValue{strings.TrimSpace(id)}
	}
	if unknown := strings.Join(unsupported(req.Header), ", "); unknown != "" {
		c.turnDown(req, base.StatusOptionNotSupported, fmt.Errorf("it requires %s", unknown)).Header["Unsupported"] = base.HeaderValue{unknown}
		return
	}
	switch req.Method {
	case base.Setup:
		var err error
		if c.offer, err = chooseTransport(req.Header["Transport"]); err != nil {
			c.turnDown(req, base.StatusUnsupportedTransport, err)
			return
		}
		req.Header["Transport"] = c.offer.Marshal()
		if u := req.URL; u != nil && !strings.Contains(u.String(), "/trackID=") && !strings.HasSuffix(u.String(), "/") && u.Path != "" {
			u.Path += "/" // set-top boxes name the channel, for its one track
		}
	case base.Play, base.Pause, base.Teardown:
		if req.Header["Session"] == nil {
			c.turnDown(req, base.StatusSessionNotFound, errNoSession)
		} else if session := sc.Session(); session != nil && session.Path() != "" {
			// The session says what is meant. Some name a track here, and VLC without live555 names /stream=0.
			req.URL = &base.URL{Scheme: "rtsp", Path: session.Path() + "/"}
		}
	case base.GetParameter, base.SetParameter:
		req.URL = cmp.Or(req.URL, &base.URL{}) // for *
	}
}

// turnDown has gortsplib do nothing about a request, and returns the answer that it gets.
func (c *client) turnDown(req *base.Request, status base.StatusCode, cause error) *base.Response {
	refusal := c.refuse(status, cause)
	req.Method, req.URL = "", &base.URL{}
	c.amend = func(res *base.Response) {
		refusal.Header["CSeq"] = res.Header["CSeq"]
		*res = *refusal
	}
	return refusal
}

func unsupported(header base.Header) (options []string) {
	for _, line := range slices.Concat(header["Require"], header["Proxy-Require"]) {
		for _, option := range strings.FieldsFunc(line, func(r rune) bool { return r == ',' || r <= ' ' }) {
			if !slices.Contains(features, option) {
				options = append(options, option)
			}
		}
	}
	return options
}

// OnGetParameter takes a keep-alive, in a session or before one.
func (handler) OnGetParameter(*gortsplib.ServerHandlerOnGetParameterCtx) (*base.Response, error) {
	res := answer(base.StatusOK)
	res.Header["Content-Type"] = base.HeaderValue{"text/parameters"}
	return res, nil
}

// OnSetParameter takes a keep-alive too. Some have a body, and there is nothing that one could set.
func (handler) OnSetParameter(*gortsplib.ServerHandlerOnSetParameterCtx) (*base.Response, error) {
	return answer(base.StatusOK), nil
}
