package rtsp

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bluenviron/gortsplib/v5"

	"slwcache/internal/tv/catchup"
)

// viewer is one RTSP session.
type viewer struct {
	p        *Proxy
	ch       *channel
	address  netip.Addr
	user     identity
	stream   *gortsplib.ServerStream
	session  *gortsplib.ServerSession
	shift    catchup.Shift
	playseek string
	name     string // its RTCP CNAME
	position atomic.Int64
	served   atomic.Uint64

	control sync.Mutex // guards what follows, which a playback has to itself while it lasts
	outputs []*output  // by track; nil if not set up
	tcp     net.Conn   // nil over UDP
	zero    time.Duration
	end     time.Duration // 0: none
	scale   float64
	clock   time.Duration // the media time that it has been sent, from which its timestamps go on
	stop    context.CancelFunc
	done    chan struct{}

	cursor cursor // guarded by the proxy's lock
}

func (ch *channel) newViewer(c *client, session *gortsplib.ServerSession, shift catchup.Shift, query string) *viewer {
	p := ch.p
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.totals.Sessions >= maxSessions {
		p.warn("sessions", fmt.Sprintf("refusing RTSP sessions: %d are open", maxSessions), "")
		return nil
	}
	if ch.stream == nil {
		return nil
	}
	p.totals.Sessions++
	v := &viewer{
		p: p, ch: ch, address: c.address, user: c.user, stream: ch.stream, session: session, shift: shift, scale: 1,
		name: "slwcache-" + strconv.FormatUint(rand.Uint64(), 36), outputs: make([]*output, len(ch.Clocks)),
	}
	ch.viewers[v] = struct{}{}
	if !shift.From.IsZero() {
		v.playseek, _ = catchup.Split(query)
	}
	return v
}

func (v *viewer) close() {
	v.control.Lock()
	defer v.control.Unlock()
	if v.tcp != nil && v.stop != nil {
		v.stop()
		_ = v.tcp.SetWriteDeadline(time.Now().Add(sendInterval)) // it may be stuck in a write
	}
	v.halt()
	v.p.mu.Lock()
	defer v.p.mu.Unlock()
	v.move(nil)
	v.p.totals.Sessions--
	delete(v.ch.viewers, v)
	v.ch.used = v.p.now()
}

// halt ends the playback, if there is one. The viewer keeps its place in the timeline.
func (v *viewer) halt() {
	if v.stop != nil {
		v.stop()
		<-v.done
		v.stop = nil
	}
}

// move moves the viewer's cursor, and counts what it has been sent. It needs the proxy's lock.
func (v *viewer) move(to *place) {
	v.ch.counts.BytesServed += v.served.Swap(0)
	v.cursor.move(to)
}
