package rtsplab

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"

	"slwcache/internal/lab"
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
	client *Client
	check  tvCheck
	news   bool // a packet has come
}

// Tune sets up a session for the picture, which ends with the context.
func Tune(ctx context.Context, t Tuning) (_ *TVViewer, err error) {
	address := t.Base + t.Channel.Path
	if t.Shift > 0 {
		address += fmt.Sprintf("?shift=%dms", t.Shift.Milliseconds())
	}
	v := &TVViewer{check: tvCheck{channel: t.Channel, shift: t.Shift, anyStart: t.AnyStart, sample: cmp.Or(t.Sample, 1)}}
	if t.Near {
		v.check.shift = 0
	}
	v.client, err = Dial(ctx, t.Dial, address, func(channel int, data []byte) {
		if channel == 0 {
			v.news = true
			v.check.take(data)
		}
	})
	if err != nil {
		return nil, err
	}
	err = v.client.Describe()
	if err == nil {
		_, err = v.client.SetUp(0, Interleaved(0))
	}
	if err != nil {
		v.Close()
		return nil, err
	}
	return v, nil
}

// Play starts or resumes. What comes next must begin a key frame.
func (v *TVViewer) Play() error {
	v.check.resuming = true
	_, err := v.client.Ask(base.Play, v.client.URL)
	return err
}

// Pause returns once the server has stopped.
func (v *TVViewer) Pause() error {
	_, err := v.client.Ask(base.Pause, v.client.URL)
	return err
}

// Next waits for one RTP packet. A wrong one is counted, and is no error.
func (v *TVViewer) Next() (err error) {
	for v.news = false; !v.news && err == nil; {
		_, err = v.client.read()
	}
	return err
}

// Counts are the packets so far.
func (v *TVViewer) Counts() lab.Counts { return v.check.counts }

// Fault describes the first packet that was corrupt, or else missing, if any was.
func (v *TVViewer) Fault() error { return v.check.fault }

// Close ends the session.
func (v *TVViewer) Close() { v.client.Close() }
