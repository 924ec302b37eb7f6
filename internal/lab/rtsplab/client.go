package rtsplab

import (
	"bufio"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/headers"
	"github.com/bluenviron/gortsplib/v5/pkg/sdpunmarshaler"

	"slwcache/internal/lab"
)

const (
	frameHeader = 4 // of an interleaved frame
	// readBuffer holds the largest interleaved frame.
	readBuffer = frameHeader + 1<<16
	// patience is how long a client waits for one more byte.
	patience  = 15 * time.Second
	keepAlive = 20 * time.Second
)

// Client speaks RTSP by hand, to see what a forgiving one would hide. It is for one goroutine at a time.
type Client struct {
	URL     string
	Tracks  []string // their URLs, after Describe
	Session string
	Login   string // user:password

	conn      net.Conn
	reader    *bufio.Reader
	onFrame   func(channel int, data []byte)
	release   func() bool
	sequence  int
	asked     time.Time
	responses chan *base.Response // nil unless it reads in the background
}

// Dial connects to the server of a URL, until the context ends. The data of an
// interleaved frame lasts only while onFrame has it.
func Dial(ctx context.Context, dial lab.Dialer, address string, onFrame func(channel int, data []byte)) (*Client, error) {
	url, err := base.ParseURL(address)
	if err != nil {
		return nil, err
	}
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	conn, err := dial(ctx, "tcp", url.Host)
	if err != nil {
		return nil, err
	}
	c := &Client{URL: address, conn: conn, onFrame: onFrame, release: context.AfterFunc(ctx, func() { conn.Close() })}
	c.reader = bufio.NewReaderSize(patientReader{c}, readBuffer)
	return c, nil
}

// patientReader gives up on a silent server, and keeps the session alive.
type patientReader struct{ *Client }

func (r patientReader) Read(p []byte) (int, error) {
	now := time.Now()
	if err := r.conn.SetReadDeadline(now.Add(patience)); err != nil {
		return 0, err
	}
	if now.Sub(r.asked) > keepAlive {
		if err := r.Send(base.Options, r.URL); err != nil {
			return 0, err
		}
	}
	return r.conn.Read(p)
}

// Background has frames read as they come, with no limit on silence. Call it before the first
// request. The channel is closed when the connection ends.
func (c *Client) Background() <-chan struct{} {
	ended := make(chan struct{})
	c.reader.Reset(c.conn)
	c.responses = make(chan *base.Response, 1)
	go func() {
		defer close(ended)
		defer close(c.responses)
		for res, err := c.read(); err == nil; res, err = c.read() {
			if res != nil {
				c.responses <- res
			}
		}
	}()
	return ended
}

// read takes one response, or one interleaved frame and then returns nil.
func (c *Client) read() (*base.Response, error) {
	frame, err := c.reader.Peek(frameHeader)
	if err != nil {
		return nil, err
	}
	if frame[0] != base.InterleavedFrameMagicByte {
		res := new(base.Response)
		return res, res.Unmarshal(c.reader)
	}
	frame, err = c.reader.Peek(frameHeader + int(binary.BigEndian.Uint16(frame[2:])))
	if err != nil {
		return nil, err
	}
	c.onFrame(int(frame[1]), frame[frameHeader:])
	_, err = c.reader.Discard(len(frame))
	return nil, err
}

// Send writes a request with some lines of header. Its own are in lower case, as some devices' are.
func (c *Client) Send(method base.Method, url string, lines ...string) error {
	c.sequence, c.asked = c.sequence+1, time.Now()
	lines = append([]string{fmt.Sprintf("%s %s RTSP/1.0\r\ncseq: %d\r\ncontent-length: 0", method, url, c.sequence)}, lines...)
	if c.Session != "" {
		lines = append(lines, "session: "+c.Session)
	}
	if c.Login != "" {
		lines = append(lines, "authorization: Basic "+base64.StdEncoding.EncodeToString([]byte(c.Login)))
	}
	_ = c.conn.SetWriteDeadline(c.asked.Add(patience)) // a closed connection fails the write too
	_, err := io.WriteString(c.conn, strings.Join(lines, "\r\n")+"\r\n\r\n")
	return err
}

// Response returns the answer to the last request, whatever its status.
func (c *Client) Response() (res *base.Response, err error) {
	for want := strconv.Itoa(c.sequence); err == nil && (res == nil || !slices.Equal(res.Header["CSeq"], []string{want})); {
		if c.responses == nil {
			res, err = c.read()
			continue
		}
		res = <-c.responses
		if res == nil {
			err = io.EOF
		}
	}
	return res, err
}

// Ask returns the answer to a request. Any status but 200 is an error too.
func (c *Client) Ask(method base.Method, url string, lines ...string) (res *base.Response, err error) {
	err = c.Send(method, url, lines...)
	if err == nil {
		res, err = c.Response()
	}
	if err == nil && res.StatusCode != base.StatusOK {
		err = fmt.Errorf("%d %q", res.StatusCode, res.StatusMessage)
	}
	if err != nil {
		return res, fmt.Errorf("%s %s: %w", method, url, err)
	}
	return res, nil
}

// Describe finds the tracks.
func (c *Client) Describe() error {
	res, err := c.Ask(base.Describe, c.URL, "accept: application/sdp")
	if err != nil {
		return err
	}
	var desc description.Session
	text, err := sdpunmarshaler.Unmarshal(res.Body)
	if err == nil {
		err = desc.Unmarshal2(text)
	}
	root, rootErr := base.ParseURL(cmp.Or(strings.Join(res.Header["Content-Base"], ""), c.URL))
	if err := cmp.Or(err, rootErr); err != nil {
		return fmt.Errorf("read the description of %s: %w", c.URL, err)
	}
	c.Tracks = nil
	for _, m := range desc.Medias {
		track, err := m.URL(root)
		if err != nil {
			return err
		}
		c.Tracks = append(c.Tracks, track.String())
	}
	return nil
}

// Interleaved is the line of header that asks for a track over the connection.
func Interleaved(track int) string {
	return fmt.Sprintf("transport: RTP/AVP/TCP;unicast;interleaved=%d-%d", 2*track, 2*track+1)
}

// SetUp adds a track to the session, and returns the server's word on its transport.
func (c *Client) SetUp(track int, transport string) (given headers.Transport, err error) {
	res, err := c.Ask(base.Setup, c.Tracks[track], transport)
	if err != nil {
		return given, err
	}
	var session headers.Session
	err = cmp.Or(session.Unmarshal(res.Header["Session"]), given.Unmarshal(res.Header["Transport"]))
	c.Session = session.Session
	return given, err
}

// Close ends the session.
func (c *Client) Close() {
	c.release()
	_ = c.Send(base.Teardown, c.URL) // closing the connection says the same
	c.conn.Close()
}
