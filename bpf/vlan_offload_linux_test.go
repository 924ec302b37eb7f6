package bpf

import "testing"

// With the offload a tag travels beside its frame, and without it inside.
func TestOneTaggedFlowWithVLANOffloadOnAndOff(t *testing.T) {
	r := newRig(t, Options{Answer: true})
	r.hold(span(10, 17)...)
	w := plain4.tagged(Tag{Type: 0x8100, Control: 0xa00a})
	check(t, r.SetFlow(w.flow(Answer)))
	for _, offload := range []string{"on", "off"} {
		for _, port := range []string{"lan", "wan"} {
			r.ethtool(port, "rxvlan", offload, "txvlan", offload)
		}
		w.wantReplies(t, r.send(r.viewer, w.up(request(10, 11))).atViewer, 10, 11)
		o := r.send(r.viewer, w.up(ack(9), request(10, 17)))
		w.wantReplies(t, o.atViewer, span(10, 17)...)
		wantFrames(t, o.atPeer, w.up(ack(9), cancel(10, 17)))

		miss, reply := w.up(request(18, 18)), w.down(part(18).Data)
		wantEvent(t, r.send(r.viewer, miss).events, Event{FromLAN: true, Taken: true, Cookie: cookie, Frame: miss})
		o = r.send(r.peer, reply)
		wantFrames(t, o.atViewer, reply)
		wantEvent(t, o.events, Event{Cookie: cookie, Frame: reply})

		r.ToViewer(lanIndex, reply)
		r.ToPeer(lanIndex, miss)
		r.Flush()
		o = r.settle()
		wantFrames(t, o.atViewer, reply)
		wantFrames(t, o.atPeer, miss)
	}
}
