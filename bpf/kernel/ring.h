// Events for the engine.
#pragma once

#include "packet.h"

// RESERVE takes room for a frame of at most that constant size, and copies it.
#define RESERVE(skb, len, room)                                                       \
	({                                                                            \
		struct event *r = bpf_ringbuf_reserve(&events, sizeof(*r) + room, 0); \
		if (r && bpf_skb_load_bytes(skb, 0, r + 1, SIZE(len, room))) {        \
			bpf_ringbuf_discard(r, BPF_RB_NO_WAKEUP);                     \
			r = 0;                                                        \
		}                                                                     \
		r;                                                                    \
	})

// open_event copies the frame into the ring, or returns null if that is full.
INLINE struct event *open_event(struct __sk_buff *skb, const struct packet *p, __u32 cookie)
{
	struct event *e = 0;
	__u64 len = p->frame_len;
	if (len <= 128)
		e = RESERVE(skb, len, 128);
	else if (len <= 512)
		e = RESERVE(skb, len, 512);
	else if (len <= 1536)
		e = RESERVE(skb, len, 1536);
	else if (len <= 6144)
		e = RESERVE(skb, len, 6144);
	else if (len <= 24576)
		e = RESERVE(skb, len, 24576);
	else if (len <= MAX_COPIED)
		e = RESERVE(skb, len, MAX_COPIED);
	if (!e) {
		COUNT(ring_full);
		return 0;
	}
	bool tagged = skb->vlan_present;
	*e = (struct event){
		.cookie = cookie,
		.frame_len = len,
		.ifindex = p->key.ifindex,
		.payload_at = p->payload_at,
		.payload_len = p->payload_len,
		.segment_size = p->segment_size,
		.tag_type = tagged ? bpf_ntohs(skb->vlan_proto) : 0,
		.tag_control = tagged ? skb->vlan_tci : 0,
		.from_lan = p->key.from_lan,
	};
	return e;
}

// submit_event wakes the engine only when that is worth an interrupt.
INLINE void submit_event(struct event *e, bool urgent)
{
	// With flags 0 the kernel wakes a reader only for the ring's first event,
	// which covers an engine that is just falling asleep.
	__u64 flags = urgent ? 0 : BPF_RB_NO_WAKEUP;
	struct control *c = only_entry(&control);
	if (c && ONCE(c->asleep) && (urgent || bpf_ringbuf_query(&events, BPF_RB_AVAIL_DATA) >= c->ring_filling)) {
		ONCE(c->asleep) = 0;
		flags = BPF_RB_FORCE_WAKEUP;
	}
	bpf_ringbuf_submit(e, flags);
}

enum handover { COPY_QUIETLY, COPY, TAKE };

// hand_over gives the engine the frame as it is, and returns the verdict.
GLOBAL int hand_over(struct __sk_buff *skb, const struct packet *p, __u32 cookie, enum handover how)
{
	if (!p)
		return PASS;
	struct event *e = open_event(skb, p, cookie);
	if (!e)
		return PASS;
	e->taken = how == TAKE;
	submit_event(e, how != COPY_QUIETLY);
	return how == TAKE ? TC_ACT_SHOT : PASS;
}
