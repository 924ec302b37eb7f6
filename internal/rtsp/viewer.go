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

	"slwcache/internal/rtsp/record"
	"slwcache/internal/tv/catchup"
)

// viewer is one RTSP session.
type viewer struct {
	p        *Proxy
	deck     deck
	ch       *channel // nil for a channel of the tuner
	tracks   *record.Tracks
	address  netip.Addr
	user     identity
	stream   *gortsplib.ServerStream
	session  *gortsplib.ServerSession
	shift    catchup.Shift
	playseek string
	name     string // its RTCP CNAME
	position atomic.Int64
	served   atomic.Uint64

	playing, closed atomic.Bool

	control sync.Mutex // guards what follows, which a playback has to itself while it lasts
	outputs []*output  // by track; nil if not set up
	tcp     net.Conn   // nil over UDP
	zero    time.Duration
	end     time.Duration // 0: none
	scale   float64
	clock   time.Duration // the media time that it has been sent, from which its timestamps go on
	rest    []byte        // of the frames of MPEG-TS that the last playback has begun
	stop    context.CancelFunc
	done    chan struct{}

	cursor cursor // guarded by the proxy's lock
}

// newViewer returns why there is none.
func (p *Proxy) newViewer(c *client, session *gortsplib.ServerSession, to admission, query string) (*viewer, error) {
	v := &viewer{
		p: p, ch: to.channel, address: c.address, user: c.user, stream: to.stream, session: session, shift: to.shift, scale: 1,
		name: "slwcache-" + strconv.FormatUint(rand.Uint64(), 36), outputs: make([]*output, len(to.stream.Desc.Medias)),
	}
	if to.tuned != nil {
		v.deck, v.tracks = newTapeDeck(v, to.tuned), new(record.TracksOf(to.stream.Desc.Medias))
	} else {
		v.deck, v.tracks = feedDeck{v}, &v.ch.Tracks
	}
	if !v.shift.From.IsZero() {
		v.playseek, _ = catchup.Split(query)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.totals.Sessions >= maxSessions {
		p.warn("sessions", fmt.Sprintf("refusing RTSP sessions: %d are open", maxSessions), "")
		return nil, fmt.Errorf("%d sessions are open", maxSessions)
	}
	if v.ch != nil {
		if v.ch.stream == nil {
			return nil, errChannelClosed
		}
		v.ch.viewers[v] = struct{}{}
	}
	p.totals.Sessions++
	return v, nil
}

// awaited reports whether a session outlasts so long a silence on its connection. While it plays,
// its writes over TCP and its RTCP over UDP tell whether it is there. Paused players say nothing at all.
func (v *viewer) awaited(silence time.Duration) bool {
	position := time.Duration(v.position.Load())
	return !v.closed.Load() && (v.playing.Load() || position != 0 && silence < maxPause && v.deck.holds(position))
}

func (v *viewer) close() {
	v.closed.Store(true)
	v.control.Lock()
	defer v.control.Unlock()
	if v.tcp != nil && v.stop != nil {
		v.stop()
		_ = v.tcp.SetWriteDeadline(time.Now().Add(sendInterval)) // it may be stuck in a write
	}
	v.halt()
	v.keepRest(nil)
	v.deck.leave()
	v.p.mu.Lock()
	defer v.p.mu.Unlock()
	v.p.totals.Sessions--
	for _, o := range v.outputs {
		if o != nil && v.p.listeners[o.rtp] == v {
			delete(v.p.listeners, o.rtp)
		}
	}
}

// takeOver ends the session that last had a port. A box that changes channel without a TEARDOWN would get both.
func (v *viewer) takeOver(port netip.AddrPort) {
	v.p.mu.Lock()
	defer v.p.mu.Unlock()
	if last := v.p.listeners[port]; last != nil && last != v {
		last.session.Close()
	}
	v.p.listeners[port] = v
}

// halt ends the playback, if there is one. The viewer keeps its place in the timeline.
func (v *viewer) halt() {
	if v.stop != nil {
		v.stop()
		<-v.done
		v.stop = nil
	}
}
