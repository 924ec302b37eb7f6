package rtsplab

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"strconv"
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
	// tvPatience is how long a viewer waits for one more byte.
	tvPatience = 15 * time.Second
	keepAlive  = 20 * time.Second
)

// Tuning says what a TVViewer watches.
type Tuning struct {
	Base    string // the URL of the origin, or of a proxy in front of it
	Dial    lab.Dialer
	Channel *TVChannel
	Shift   time.Duration
	// Near accepts a start that is nearer to live than Shift.
	Near bool
	// AnyStart accepts a start between key frames, as from a relay that keeps no past.
	AnyStart bool
	// Sample, if set, compares only one payload in so many with the source's.
	// Every packet's number and header are checked regardless.
	Sample uint64
}

// TVViewer plays a channel over interleaved TCP, and verifies it in place, so
// that a thousand can share a core. It is for one goroutine at a time.
type TVViewer struct {
	conn     net.Conn
	reader   *bufio.Reader
	release  func() bool
	url      *base.URL
	session  string
	sequence int
	asked    time.Time
	check    tvCheck
}

// Tune sets up a session, which ends with the context.
func Tune(ctx context.Context, t Tuning) (*TVViewer, error) {
	address := t.Base + t.Channel.Path
	if t.Shift > 0 {
		address += fmt.Sprintf("?shift=%dms", t.Shift.Milliseconds())
	}
	url, err := base.ParseURL(address)
	if err != nil {
		return nil, err
	}
	if t.Dial == nil {
		t.Dial = new(net.Dialer).DialContext
	}
	conn, err := t.Dial(ctx, "tcp", url.Host)
	if err != nil {
		return nil, err
	}
	v := &TVViewer{conn: conn, url: url, check: tvCheck{channel: t.Channel, shift: t.Shift, anyStart: t.AnyStart, sample: cmp.Or(t.Sample, 1)}}
	if t.Near {
		v.check.shift = 0
	}
	v.reader = bufio.NewReaderSize(patientReader{v}, readBuffer)
	v.release = context.AfterFunc(ctx, func() { conn.Close() })
	if err := v.setUp(); err != nil {
		v.Close()
		return nil, err
	}
	return v, nil
}

// patientReader gives up on a silent server, and keeps the session alive.
type patientReader struct{ *TVViewer }

func (r patientReader) Read(p []byte) (int, error) {
	now := time.Now()
	if err := r.conn.SetDeadline(now.Add(tvPatience)); err != nil {
		return 0, err
	}
	if now.Sub(r.asked) > keepAlive {
		if err := r.send(base.Options, r.url, base.Header{}); err != nil {
			return 0, err
		}
	}
	return r.conn.Read(p)
}

func (v *TVViewer) setUp() error {
	res, err := v.ask(base.Describe, v.url, base.Header{"Accept": {"application/sdp"}})
	if err != nil {
		return err
	}
	var desc description.Session
	text, err := sdpunmarshaler.Unmarshal(res.Body)
	if err == nil {
		err = desc.Unmarshal2(text)
	}
	if err != nil {
		return fmt.Errorf("read the description of %s: %w", v.url, err)
	}
	if len(desc.Medias) != 1 {
		return errors.New("the description does not have one track")
	}
	if content := res.Header["Content-Base"]; len(content) == 1 {
		if v.url, err = base.ParseURL(content[0]); err != nil {
			return err
		}
	}
	track, err := desc.Medias[0].URL(v.url)
	if err != nil {
		return err
	}
	if res, err = v.ask(base.Setup, track, base.Header{"Transport": {"RTP/AVP/TCP;unicast;interleaved=0-1"}}); err != nil {
		return err
	}
	var session headers.Session
	err = session.Unmarshal(res.Header["Session"])
	v.session = session.Session
	return err
}

func (v *TVViewer) send(method base.Method, url *base.URL, header base.Header) error {
	v.sequence, v.asked = v.sequence+1, time.Now()
	header["CSeq"] = base.HeaderValue{strconv.Itoa(v.sequence)}
	if v.session != "" {
		header["Session"] = base.HeaderValue{v.session}
	}
	text, err := base.Request{Method: method, URL: url, Header: header}.Marshal()
	if err = cmp.Or(err, v.conn.SetDeadline(v.asked.Add(tvPatience))); err == nil {
		_, err = v.conn.Write(text)
	}
	return err
}

// ask returns the answer to a request, and checks the packets that precede it.
func (v *TVViewer) ask(method base.Method, url *base.URL, header base.Header) (*base.Response, error) {
	err := v.send(method, url, header)
	for want := header["CSeq"][0]; err == nil; {
		var res *base.Response
		if res, _, err = v.read(); res == nil || len(res.Header["CSeq"]) != 1 || res.Header["CSeq"][0] != want {
			continue
		}
		if res.StatusCode == base.StatusOK {
			return res, nil
		}
		err = fmt.Errorf("%d %q", res.StatusCode, res.StatusMessage)
	}
	return nil, fmt.Errorf("%s %s: %w", method, url, err)
}

// read takes one response or interleaved frame, and says whether that was RTP.
func (v *TVViewer) read() (res *base.Response, media bool, err error) {
	frame, err := v.reader.Peek(frameHeader)
	if err != nil {
		return nil, false, err
	}
	if frame[0] != base.InterleavedFrameMagicByte {
		res = new(base.Response)
		if err := res.Unmarshal(v.reader); err != nil {
			return nil, false, err
		}
		return res, false, nil
	}
	if frame, err = v.reader.Peek(frameHeader + int(binary.BigEndian.Uint16(frame[2:]))); err != nil {
		return nil, false, err
	}
	if media = frame[1] == 0; media {
		v.check.take(frame[frameHeader:])
	}
	_, err = v.reader.Discard(len(frame))
	return nil, media, err
}

// Play starts or resumes. What comes next must begin a key frame.
func (v *TVViewer) Play() error {
	v.check.resuming = true
	_, err := v.ask(base.Play, v.url, base.Header{})
	return err
}

// Pause returns once the server has stopped.
func (v *TVViewer) Pause() error {
	_, err := v.ask(base.Pause, v.url, base.Header{})
	return err
}

// Next waits for one RTP packet. A wrong one is counted, and is no error.
func (v *TVViewer) Next() error {
	for {
		if _, media, err := v.read(); media || err != nil {
			return err
		}
	}
}

// Counts are the packets so far.
func (v *TVViewer) Counts() lab.Counts { return v.check.counts }

// Fault describes the first packet that was corrupt, or else missing, if any was.
func (v *TVViewer) Fault() error { return v.check.fault }

// Close ends the session.
func (v *TVViewer) Close() {
	v.release()
	_ = v.send(base.Teardown, v.url, base.Header{}) // closing the connection says the same
	v.conn.Close()
}
