package rtsplab

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/conn"
	"github.com/pion/rtp"
)

// Script is a server with a camera's or a provider's quirks. Unless it has one, it agrees to everything.
type Script struct {
	SDP string
	// Quirk may answer a request itself, and then says so.
	Quirk func(*Call) (answered bool)
	// Play follows the answer to PLAY, in a goroutine of its own.
	Play func(*Call)

	mu      sync.Mutex
	calls   []*Call
	answers []*base.Response
}

// Call is a request, and the connection that brought it.
type Call struct {
	*base.Request
	net.Conn
	Connection int // counted from 1
	refused    bool
}

// Serve answers until the listener is closed.
func (s *Script) Serve(l net.Listener) {
	for n := 1; ; n++ {
		c, err := l.Accept()
		if err != nil {
			return
		}
		go s.talk(c, n)
	}
}

func (s *Script) talk(c net.Conn, n int) {
	defer c.Close()
	for in := conn.NewConn(bufio.NewReader(c), c); ; {
		m, err := in.Read()
		if err != nil {
			return
		}
		s.mu.Lock()
		if res, ok := m.(*base.Response); ok {
			s.answers = append(s.answers, res)
		}
		req, _ := m.(*base.Request)
		call := &Call{Request: req, Conn: c, Connection: n}
		if req != nil {
			s.calls = append(s.calls, call)
		}
		s.mu.Unlock()
		switch {
		case req == nil, s.Quirk != nil && s.Quirk(call):
		case req.Method == base.Describe:
			call.Send(fmt.Sprintf("RTSP/1.0 200 OK\r\nCSeq: %s\r\nContent-Type: application/sdp\r\nContent-Length: %d\r\n\r\n%s", call.Get("CSeq"), len(s.SDP), s.SDP))
		case req.Method == base.Setup:
			call.Answer(200, "Session: 1;timeout=4", "Transport: "+call.Get("Transport"))
		default:
			call.Answer(200)
		}
		if req != nil && req.Method == base.Play && !call.refused && s.Play != nil {
			go s.Play(call)
		}
	}
}

// Calls lists the requests of a method so far.
func (s *Script) Calls(method base.Method) []*Call {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.calls), func(c *Call) bool { return c.Method != method })
}

// Answers lists those to the server's own requests.
func (s *Script) Answers() []*base.Response {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.answers)
}

// Get returns a field of the request's header.
func (c *Call) Get(name string) string { return strings.Join(c.Header[name], ",") }

// Send writes anything, and reports whether the client is still there.
func (c *Call) Send(text string) bool {
	_, err := io.WriteString(c.Conn, text)
	return err == nil
}

// Answer returns true, for a Quirk to return.
func (c *Call) Answer(status int, lines ...string) bool {
	c.refused = status != 200
	c.Send(fmt.Sprintf("RTSP/1.0 %d Status\r\nCSeq: %s\r\n%s\r\n", status, c.Get("CSeq"), strings.Join(append(lines, ""), "\r\n")))
	return true
}

// Interleave sends a frame of data.
func (c *Call) Interleave(channel int, data []byte) bool {
	return c.Send(string([]byte{base.InterleavedFrameMagicByte, byte(channel), byte(len(data) >> 8), byte(len(data))}) + string(data))
}

// RTP marshals a packet that ends a frame.
func RTP(payloadType uint8, ssrc uint32, sequence uint16, stamp uint32, payload []byte) []byte {
	header := rtp.Header{Version: 2, Marker: true, PayloadType: payloadType, SSRC: ssrc, SequenceNumber: sequence, Timestamp: stamp}
	raw, _ := (&rtp.Packet{Header: header, Payload: payload}).Marshal() // it has no extension that could be wrong
	return raw
}
