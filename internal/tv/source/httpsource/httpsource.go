// Package httpsource brings a channel from an HTTP or HTTPS address. What that is, it tells by
// the content: endless MPEG-TS, radio, or a playlist.
package httpsource

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"

	"slwcache/internal/icy"
	"slwcache/internal/media/audio"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/tv"
	"slwcache/internal/tv/source/hlssource"
	"slwcache/internal/tv/source/httpclient"
	"slwcache/internal/tv/source/pace"
	"slwcache/internal/tv/tape"
	"slwcache/internal/web/manifest"
)

const (
	bufferBytes = 64 << 10
	maxPointers = 3 // lists that only name another address
)

var errEnded = errors.New("the source ended the stream")

// Config sets up the source.
type Config struct {
	Client httpclient.Config
	// Buffer is charged with the playlists and segments of HLS, as cache.Account.Buffer is.
	Buffer func(bytes int64) bool
}

// New returns the source for http and https.
func New(cfg Config) tv.Source {
	hls := hlssource.New(cfg.Buffer)
	return func(ctx context.Context, from tv.Address, to tv.Sink) (err error) {
		c := connection{session: httpclient.Open(cfg.Client, from), hls: hls, to: to}
		defer c.session.Close()
		u := from.URL
		for range maxPointers + 1 {
			if u, err = c.play(ctx, u); err != nil {
				return err
			}
			c.session.Close() // SHOUTcast's status line is read only as a connection begins
		}
		return fmt.Errorf("the source leads through more than %d lists", maxPointers)
	}
}

type connection struct {
	session *httpclient.Session
	hls     *hlssource.Player
	to      tv.Sink
}

// play returns why the stream has ended, or else the address that it is really at.
func (c connection) play(ctx context.Context, u *url.URL) (*url.URL, error) {
	resp, err := c.session.Get(ctx, u, http.Header{icy.Wanted: {"1"}})
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body := bufio.NewReaderSize(icy.Audio(resp.Body, resp.Header, func(block string) {
		if title, ok := icy.Title(block); ok {
			c.to.Title(title)
		}
	}), bufferBytes)
	opening, format, err := sniff(body)
	switch {
	case format.Joinable() && resp.ContentLength > 0: // a file, which comes faster than it plays
		return nil, relay(body, pace.New(ctx, c.to, pace.MaxLead))
	case format.Joinable():
		return nil, relay(body, c.to)
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case manifest.Begins(opening) && bytes.Contains(bytes.ToUpper(opening), []byte("#EXT-X-")):
		return nil, c.hls.Play(ctx, hlssource.Opening{Session: c.session, URL: u, Base: resp.Request.URL, Body: body}, c.to)
	}
	if m := pointer.FindSubmatch(opening); m != nil {
		if next, err := url.Parse(string(m[1])); err == nil {
			return next, nil
		}
	}
	return nil, fmt.Errorf("the source sends %s, not MPEG-TS, MP3, AAC or HLS", describe(opening))
}

// pointer finds the first address in an M3U or PLS file, such as radio stations link to.
var pointer = regexp.MustCompile(`(?i)^\x{feff}?\s*(?:(?:#|\[playlist\]|\w+=).*\n\s*)*?(?:File\d+=)?(https?://\S+)`)

// sniff reads no more than it needs, and leaves body at the first whole packet or frame.
func sniff(body *bufio.Reader) (opening []byte, format tape.Format, err error) {
	if head, _ := body.Peek(audio.TagHeaderBytes); audio.Tag(head) > 0 { // a failure comes again
		_, err = body.Discard(audio.Tag(head))
	}
	for format == tape.Unknown && err == nil {
		_, err = body.Peek(len(opening) + 1)
		opening, _ = body.Peek(body.Buffered())
		format = tape.Sniff(opening)
	}
	switch format {
	case tape.MPEGTS:
		_, err = body.Discard(mpegts.Sync(opening, 5))
	case tape.Audio:
		_, err = body.Discard(audio.Sync(opening, 4))
	case tape.Unknown, tape.Opaque:
	}
	return opening, format, err
}

func relay(body *bufio.Reader, to io.Writer) error {
	if _, err := body.WriteTo(to); err != nil {
		return err
	}
	return errEnded
}

// describe never quotes: an error page may show the login.
func describe(opening []byte) string {
	switch {
	case len(opening) == 0:
		return "nothing"
	case manifest.Begins(opening) && bytes.Contains(opening, []byte("<MPD")):
		return "DASH"
	case manifest.Begins(opening):
		return "an empty list"
	case bytes.HasPrefix(opening, []byte("FLV")):
		return "FLV"
	}
	kind, _, _ := bytes.Cut([]byte(http.DetectContentType(opening)), []byte(";"))
	if string(kind) == "application/octet-stream" {
		return "an unknown format"
	}
	return string(kind)
}
