package cluster

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/memberlist"
)

// delegate takes memberlist's calls. None of them may block, or call memberlist.
type delegate struct{ *Cluster }

func (d delegate) NodeMeta(int) []byte { return d.meta.encode() }

func (d delegate) GetBroadcasts(overhead, limit int) [][]byte {
	return d.news.GetBroadcasts(overhead, limit)
}

// Lost reports are made up for by asking their author, so push/pull carries none.
func (delegate) LocalState(bool) []byte        { return nil }
func (delegate) MergeRemoteState([]byte, bool) {}

func (d delegate) NotifyAlive(n *memberlist.Node) error {
	if _, err := decodeMeta(n.Meta); err != nil {
		return err
	}
	if !ValidName(n.Name) {
		return errors.New("its name is not valid")
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if n.Name != d.name && d.peers[n.Name] == nil && len(d.peers)+1 >= MaxMembers {
		return fmt.Errorf("the cluster has its limit of %d members", MaxMembers)
	}
	return nil
}

// NotifyMerge keeps out all that a node of another version says of the members.
func (d delegate) NotifyMerge(nodes []*memberlist.Node) (err error) {
	for _, n := range nodes {
		if len(n.Meta) > 0 && n.Meta[0] != wireVersion {
			err = errOtherVersion
			if n.State == memberlist.StateAlive && ValidName(n.Name) {
				d.noteOtherVersion(n.Name)
			}
		}
	}
	return err
}

func (d delegate) NotifyConflict(existing, other *memberlist.Node) {
	// Which came first is not known here: each of the two takes itself for that.
	text := fmt.Sprintf("the nodes at %s and %s have the same name, %s, so one of them is left out", existing.Address(), other.Address(), existing.Name)
	d.warn(topicName).Msg(text)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.problems.name = problem{text, time.Now()}
	if p := d.peers[existing.Name]; p != nil {
		p.twin = other.Address() // it may have moved
	}
}

// NotifyUpdate means that a member restarted before it was missed.
func (d delegate) NotifyUpdate(n *memberlist.Node) { d.NotifyJoin(n) }

func (d delegate) NotifyJoin(n *memberlist.Node) {
	m, err := decodeMeta(n.Meta)
	if err != nil || n.Name == d.name || d.ctx.Err() != nil {
		return
	}
	p := &peer{meta: m, node: memberlist.Node{Name: n.Name, Addr: slices.Clone(n.Addr), Port: n.Port}, conns: newConnSet(maxConnsPerMember)}
	p.gauge.distance = unknownDistance
	for _, key := range []string{n.Address(), n.Name} {
		if distance, ok := d.distances[key]; ok {
			p.gauge = gauge{distance: distance, fixed: true}
		}
	}
	d.log.Info().Str("member", n.Name).Str("address", n.Address()).Msg("cluster member joined")
	if m.k != d.meta.k {
		d.warn(topicLabels).Str("member", n.Name).Int("theirs", m.k).Int("ours", d.meta.k).
			Msg("cluster members are set to different numbers of labels: all use the smallest")
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.remove(n.Name)
	delete(d.lost, n.Name)
	delete(d.problems.failed, n.Name)
	delete(d.problems.otherVersion, n.Name)
	d.peers[n.Name] = p
	if !d.changed {
		d.measuring.set(measureWait)
	}
	d.changed, d.stale = true, true
	d.poke()
}

func (d delegate) NotifyLeave(n *memberlist.Node) {
	if n.Name == d.name || d.ctx.Err() != nil {
		return
	}
	d.log.Info().Str("member", n.Name).Msg("cluster member is gone")
	d.mu.Lock()
	defer d.mu.Unlock()
	addresses := []string{n.Address()}
	if p := d.peers[n.Name]; p != nil {
		d.problems.noteGone(p)
		if p.twin != "" {
			addresses = append(addresses, p.twin)
		}
	}
	d.remove(n.Name)
	d.remember(n.Name, addresses...)
	d.poke()
}

// remove needs the lock.
func (c *Cluster) remove(name string) {
	if p := c.peers[name]; p != nil {
		p.conns.close()
		delete(c.peers, name)
		c.allocator.Forget(name)
		c.changed, c.stale = true, true
	}
}

func (d delegate) AckPayload() []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	m := d.ownReport(kindAck)
	for front, w := range d.windows {
		m.versions[front] = w.version
	}
	return m.encode()
}

func (d delegate) NotifyPingComplete(n *memberlist.Node, rtt time.Duration, payload []byte) {
	d.mu.Lock()
	if p := d.peers[n.Name]; p != nil && p.gauge.add(rtt) {
		d.stale = true
	}
	d.mu.Unlock()
	if len(payload) > 0 { // an answer by way of a third node has none
		d.NotifyMsg(payload)
	}
}

func (d delegate) NotifyMsg(b []byte) {
	m, err := decodeMessage(b)
	if err != nil {
		d.warn(topicMessage).Err(err).Msg("cannot read a member's gossip")
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	switch p := d.peers[m.from]; {
	case m.kind == kindFarewell:
		d.problems.hearFarewell(p, m)
	case p == nil:
	case p.boot == m.boot:
		d.hear(p, m)
		d.poke()
	case m.kind == kindAck: // it restarted unnoticed, and may know nobody
		d.remember(m.from, p.node.Address())
	}
}
