package cluster

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/hashicorp/memberlist"

	"slwcache/internal/policy/labels"
)

const (
	maxOutbox   = 256
	maxDatagram = PacketSize - PacketOverhead - MessageOverhead
)

// datagram is a message for one member, sent once the lock is released.
type datagram struct {
	to   *peer
	body []byte
}

// broadcast is a node's report, which replaces its earlier ones in the queue.
type broadcast struct {
	from string
	body []byte
}

func (b broadcast) Name() string    { return b.from }
func (b broadcast) Message() []byte { return b.body }
func (broadcast) Finished()         {}

func (b broadcast) Invalidates(other memberlist.Broadcast) bool {
	named, ok := other.(memberlist.NamedBroadcast)
	return ok && named.Name() == b.from
}

// ownReport needs the lock, as do the functions down to allocate.
func (c *Cluster) ownReport(k kind) message {
	return message{kind: k, from: c.name, boot: c.meta.boot, report: c.allocator.Report()}
}

func (c *Cluster) spread(m message) {
	m.kind = kindReport
	c.news.QueueBroadcast(broadcast{m.from, m.encode()})
}

// send may drop the message, as the network may.
func (c *Cluster) send(to *peer, m message) {
	if len(c.outbox) < maxOutbox {
		c.outbox = append(c.outbox, datagram{to, m.encode()})
	}
}

func (c *Cluster) hear(p *peer, m message) {
	switch m.kind {
	case kindReport, kindAsk, kindAck:
		// A report with no Near is from a node that has yet to begin its run.
		if len(m.report.Near) > 0 && c.allocator.Hear(m.from, m.boot, m.report) {
			c.spread(m)
		}
		if m.kind == kindAsk {
			c.send(p, c.ownReport(kindReport))
		}
		for front, version := range m.versions {
			if version > p.announced(front).version {
				c.askWindows(p, front)
			}
		}
	case kindWindows:
		if m.windows.version > p.announced(m.front).version {
			p.windows[m.front].Store(&m.windows)
		}
	case kindResend:
		p.owed |= 1 << m.front
	case kindFarewell: // hearFarewell takes it, since its sender may have gone
	}
}

func (c *Cluster) askWindows(p *peer, front int) {
	near := slices.ContainsFunc(c.view.Load().windowPeers(), func(n nearPeer) bool { return n.peer == p })
	if near && c.meta.fronts.has(front) && p.fronts.has(front) {
		c.send(p, message{kind: kindResend, from: c.name, boot: c.meta.boot, front: front})
	}
}

// askAwaited makes up for reports that the gossip lost, or brought too early.
func (c *Cluster) askAwaited() {
	awaited := c.allocator.Awaited()
	rand.Shuffle(len(awaited), func(i, j int) { awaited[i], awaited[j] = awaited[j], awaited[i] })
	for _, name := range awaited[:min(len(awaited), GossipFanOut)] {
		if p := c.peers[name]; p != nil {
			c.send(p, c.ownReport(kindAsk))
		}
	}
}

// allocate moves the labels on.
func (c *Cluster) allocate() {
	if c.changed {
		if c.measuring.pending() && c.pings > 0 {
			return
		}
		var members []labels.Member
		for _, p := range c.peers {
			members = append(members, labels.Member{Peer: p.asLabelPeer(), Boot: p.boot, K: p.k})
		}
		c.allocator.SetMembers(members)
		c.changed = false
	}
	news, ended := c.allocator.Step()
	if news {
		c.spread(c.ownReport(kindReport))
	}
	if !ended {
		return
	}
	c.publish()
	for _, p := range c.peers {
		for front := range frontCount {
			p.disowned[front].clear()
			if p.announced(front).version == 0 {
				c.askWindows(p, front)
			}
		}
	}
	c.log.Info().Int("label", c.allocator.Label(c.name)).Int("labels", len(c.view.Load().holders)).
		Int("members", len(c.peers)+1).Msg("cluster labels settled")
}

// sendWindows runs for one member at a time, so a frozen one holds up no other.
// What is lost is asked for again after the member's next probe of this node.
func (c *Cluster) sendWindows(p *peer, fronts frontSet, all [frontCount]windows) {
	for front, w := range all {
		if !fronts.has(front) || w.version == 0 {
			continue
		}
		body := message{kind: kindWindows, from: c.name, boot: c.meta.boot, front: front, windows: w}.encode()
		send := c.list.SendBestEffort
		if len(body) > maxDatagram {
			send = c.list.SendReliable
		}
		if err := send(&p.node, body); err != nil {
			c.log.Debug().Err(err).Str("member", p.name()).Msg("cannot send windows")
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	p.sending = false
	c.poke()
}

func (c *Cluster) poke() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// run does the work that memberlist's calls and the fronts leave behind.
func (c *Cluster) run() {
	ticker := time.NewTicker(RepairInterval)
	defer ticker.Stop()
	for {
		repair := false
		select {
		case <-c.ctx.Done():
			return
		case <-c.wake:
		case <-ticker.C:
			repair = true
		}
		for _, d := range c.advance(repair) {
			_ = c.list.SendBestEffort(&d.to.node, d.body) // as good as lost on the way
		}
	}
}

func (c *Cluster) advance(repair bool) (outbox []datagram) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range c.peers {
		if !p.pinged && !p.gauge.fixed && c.pings < maxPings {
			p.pinged = true
			c.pings++
			c.tasks.Go(func() { c.measure(p) })
		}
		if owed, all := p.owed&p.fronts, c.windows; owed != 0 && !p.sending {
			p.owed, p.sending = 0, true
			c.tasks.Go(func() { c.sendWindows(p, owed, all) })
		}
	}
	c.allocate()
	c.problems.review(c.log)
	if repair && !c.changed {
		c.askAwaited()
	}
	if c.stale {
		c.publish()
	}
	outbox, c.outbox = c.outbox, nil
	return outbox
}
