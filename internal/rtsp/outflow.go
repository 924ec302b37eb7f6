package rtsp

import (
	"bufio"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"net"
	"net/url"
	"sync"
	"time"

	"slwcache/internal/pause"
)

// outflow answers one question of a neighbour. It never asks another.
type outflow struct {
	question
	p       *Proxy
	conn    net.Conn
	ctx     context.Context
	cancel  context.CancelFunc
	writing sync.Mutex
	seat    seat
}

func (p *Proxy) serveNeighbours() {
	slots := make(chan struct{}, maxOutflows)
	for {
		conn, err := p.cfg.Neighbours.Accept()
		if err != nil {
			if p.ctx.Err() == nil && !errors.Is(err, net.ErrClosed) {
				p.cfg.Log.Error().Err(err).Msg("stopped serving neighbours")
			}
			return
		}
		select {
		case slots <- struct{}{}:
			p.working.Go(func() {
				(&outflow{p: p, conn: conn}).serve()
				<-slots
			})
		default:
			_ = conn.Close()
		}
	}
}

func (o *outflow) serve() {
	o.ctx, o.cancel = context.WithCancel(o.p.ctx)
	defer o.cancel()
	context.AfterFunc(o.ctx, func() { _ = o.conn.Close() })
	o.p.working.Go(o.beat)
	_ = o.conn.SetReadDeadline(time.Now().Add(writeTimeout)) // a closed connection fails the read too
	kind, body, err := readMessage(bufio.NewReader(o.conn))
	if err != nil || kind != questionMessage || json.Unmarshal(body, &o.question) != nil {
		return
	}
	_ = o.conn.SetReadDeadline(time.Time{})
	o.reply(o.supply())
}

// beat shows that we live, however quiet the origin is.
func (o *outflow) beat() {
	for alive := true; alive; alive = pause.For(o.ctx, beatStep) {
		o.write(appendMessage(nil, clockMessage, binary.BigEndian.AppendUint64(nil, uint64(o.p.now()))))
	}
}

func (o *outflow) write(messages []byte) {
	o.writing.Lock()
	defer o.writing.Unlock()
	_ = o.conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	if _, err := o.conn.Write(messages); err != nil {
		o.cancel()
	}
}

func (o *outflow) reply(r reply) {
	body, _ := json.Marshal(r) // it has plain fields only
	o.write(appendMessage(nil, replyMessage, body))
}

// supply sends packets for as long as it can, and returns the last reply.
func (o *outflow) supply() reply {
	if o.Origin != o.p.origin {
		return reply{OtherOrigin: true}
	}
	ch := o.channel()
	if ch == nil {
		return reply{}
	}
	if (o.Kind == askMerge || o.Level) && !o.keepsUp(ch) {
		return reply{}
	}
	p := o.p
	p.mu.Lock()
	c, first := o.locate(ch)
	if c != nil && o.Proof != nil {
		if key, at := c.feed.findPayload(o.Proof, o.Position+o.Ahead); key != nil && key.passable() {
			c, first.Proved, first.Skew = key, true, at-o.Position-o.Ahead
			o.Position += first.Skew
		}
	}
	if c != nil {
		p.policy.Request(p.now(), c.window.programme, 0)
		o.seat.sit(c)
	}
	p.mu.Unlock()
	if c == nil {
		return first
	}
	o.reply(first)
	last := o.pump(c)
	p.mu.Lock()
	defer p.mu.Unlock()
	o.seat.sit(nil)
	return last
}

// channel returns ours only if it has the asker's URL and media.
func (o *outflow) channel() (ch *channel) {
	p := o.p
	if o.Kind == askOrigin || p.bypass.All() {
		return nil
	}
	p.mu.Lock()
	ch = p.channels[channelKey(o.Path, o.Query)]
	running := ch != nil && ch.live != nil && o.Kind != askPast
	p.mu.Unlock()
	// The asker has checked its viewer, but a new session with the origin needs credentials of its own.
	if o.Fetch && !running && !climbs(o.Path) {
		var user *url.Userinfo
		if len(o.Login) == 2 {
			user = url.UserPassword(string(o.Login[0]), string(o.Login[1]))
		}
		ch, _ = p.approve(o.Path, o.Query, user)
	}
	if ch == nil || ch.key != o.Channel {
		return nil
	}
	return ch
}

// locate returns the key frame to begin with, or nil. It needs the proxy's lock.
func (o *outflow) locate(ch *channel) (*chunk, reply) {
	p, live, position := o.p, ch.live, o.Position
	switch {
	case o.Kind == askPast:
		if c := ch.held(position); position != 0 && c != nil && c.passable() {
			return c, reply{OK: true, Hit: true}
		}
		if !o.Fetch || position == 0 {
			return nil, reply{}
		}
	case live != nil && live.source != "":
		return nil, reply{Node: live.source}
	case o.Kind == askMerge && (live == nil || !live.connected || live.merging), (o.Kind == askMerge || o.Proof != nil) && p.stalled(),
		live == nil && !o.Fetch, live != nil && live.latest > 0 && !live.connected:
		return nil, reply{}
	default:
		position = 0
	}
	c, f, started := p.fromUpstream(ch, position, o.Playseek, true)
	switch {
	case f == nil:
		return nil, reply{}
	case c == nil || f.source != "":
		return nil, reply{Node: f.source, Refused: errors.Is(f.err, errNoPosition)}
	case position == 0 && o.Position != 0:
		if c = f.keyBefore(o.Position); c == nil {
			c = f.keyFrom(0)
		}
	}
	return c, reply{OK: true, Hit: !started, Hops: f.distance()}
}

// pump sends from a key frame on: live as it comes, and the past a little ahead of real time.
func (o *outflow) pump(c *chunk) reply {
	var batch []byte
	var sent uint64
	for index, from, began := 0, max(o.Position+o.Ahead, c.at), time.Now(); ; {
		packets, whole := c.view()
		due := from + time.Since(began) + relayLead
		for ; index < len(packets) && (o.Kind != askPast || packets[index].at <= due) && len(batch) < batchBytes; index++ {
			pkt := &packets[index]
			batch, sent = appendPacket(batch, pkt, c.skews[pkt.track]), sent+uint64(len(pkt.raw))
		}
		full := len(batch) >= batchBytes
		if len(batch) > 0 {
			o.write(batch)
			batch = batch[:0]
		}
		if whole && index == len(packets) {
			next, last := o.after(c, sent)
			if next == nil {
				return last
			}
			if c, index, sent = next, 0, 0; c.gap {
				batch, from, began = appendMessage(batch, gapMessage, nil), c.at-relayLead, time.Now()
			}
		} else if o.ctx.Err() != nil || !full && !pause.For(o.ctx, relayStep) {
			return reply{}
		}
	}
}

// after moves on from a chunk that has been sent, or says why it cannot.
func (o *outflow) after(c *chunk, sent uint64) (*chunk, reply) {
	o.p.mu.Lock()
	defer o.p.mu.Unlock()
	f := c.feed
	f.ch.counts.BytesToNeighbours += sent
	for o.Kind == askPast && f.from == 0 && !f.ended && f.latest == c.serial && o.ctx.Err() == nil {
		o.p.mu.Unlock() // the feed is between two sources
		pause.For(o.ctx, sendStep)
		o.p.mu.Lock()
	}
	next := f.after(c)
	if next == nil || o.p.bypass.All() || o.Kind != askPast && f.source != "" || !next.passable() {
		return nil, reply{Node: f.source}
	}
	o.seat.sit(next)
	return next, reply{}
}

// passable reports whether a neighbour may be sent c. The past that another has
// yet to send us might have to come from the asker, and each would wait for the other.
func (c *chunk) passable() bool { return c.closed || !c.relayed || c.feed.from == 0 }
