package peers

import (
	"io"
	"net/http"
	"net/url"

	"slwcache/internal/cluster/peer"
	"slwcache/internal/front"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/origin"
	"slwcache/internal/web/rewind"
	"slwcache/internal/web/server"
	"slwcache/internal/web/share"
)

// serve answers one request of a peer. It never asks another.
func (n *Node) serve(s *peer.Stream) {
	switch kind, body, err := s.Receive(); {
	case err != nil, n.local.PassThrough():
	case kind == segmentMessage:
		if r, err := peer.Decode[segmentRequest](s, body); err == nil {
			n.serveSegment(s, &r)
		}
	case kind == recordedMessage:
		if tag, err := peer.Decode[rewind.Tag](s, body); err == nil {
			n.serveRecorded(s, tag)
		}
	}
}

// serveSegment answers only what one of our viewers could have asked, and only if we would fetch just what the peer would.
func (n *Node) serveSegment(s *peer.Stream, r *segmentRequest) {
	if n.Owner(r.Version.Number) != "" {
		_ = s.Send(disownedMessage, nil) // a stream that has ended fails the rest too
	}
	u, err := url.ParseRequestURI(r.URI)
	if err != nil || u.Host != "" || r.Dialled.IsValid() && (n.local.Intercepts == nil || !n.local.Intercepts(r.Dialled)) {
		return
	}
	if r.Header == nil {
		r.Header = http.Header{}
	}
	r.Version = r.Version.Rebased(epoch, n.cfg.Now())
	viewers := &http.Request{Method: http.MethodGet, URL: u, Host: r.Host, Header: r.Header, Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1}
	q := &share.Request{Request: n.local.Table().Route(viewers.WithContext(s.Context()), r.Dialled), Peer: &r.PeerRequest}
	switch {
	case q.Site == nil, origin.WithSpan(q.Key, q.Span).Sum() != r.Version.Object:
		_ = s.Send(otherOriginMessage, nil)
	case q.Refusal() == 0 && q.Unshareable() == "":
		n.local.Cache.AnswerPeer(q, func(resp *share.PeerResponse) error {
			head := *resp
			head.Body = nil
			if err := peer.SendValue(s, headMessage, head); err != nil {
				return err
			}
			_, err := sendBody(s, resp.Body)
			return err
		})
	}
}

func (n *Node) serveRecorded(s *peer.Stream, tag rewind.Tag) {
	if body := n.local.Recorder.Owned(tag); body != nil {
		defer body.Release()
		sent, _ := sendBody(s, io.NewSectionReader(body, 0, body.Len())) // the peer sees that the end is missing
		n.cfg.Counters.Count(&share.Request{Listing: catalog.Listing{Kind: catalog.Segment}}, front.Counts{BytesToNeighbours: uint64(sent)})
	}
}

func sendBody(s *peer.Stream, body io.Reader) (int64, error) {
	sent, err := server.Copy(writerFunc(func(p []byte) error { return s.Send(dataMessage, p) }), body)
	if err != nil {
		return sent, err
	}
	return sent, s.Send(endMessage, nil)
}
