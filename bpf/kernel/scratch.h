// Per-CPU state of the datagram in hand. Only the ingress program uses it, and
// that never runs inside itself: what it redirects to the ingress is queued.
#pragma once

#include "packet.h"

struct request {
	__u64 next, last; // pieces still to look up
	__u32 at;         // of the type byte in the frame
	bool missed;
};

// headers end where the channel id does, with either version of IP.
struct headers {
	union {
		struct ipv6 v6;
		struct {
			__u8 unused[sizeof(struct ipv6) - sizeof(struct ipv4)];
			struct ipv4 v4;
		};
	};
	struct udp udp;
	__be32 id;
};

struct progress {
	__u64 served[MAX_SERVED / 64];
	__u32 at, end;   // the frame's bytes still to read
	__u32 requests;  // REQUESTs found,
	__u32 finished;  // looked up to their end,
	__u32 cancelled; // and answered in full
	bool mixed;      // there are other messages too
	bool last_piece; // once this one is answered, nothing is left for the peer
	bool spent;      // so the skb is its last reply, and still has to be sent
	bool changed;    // the skb no longer holds the datagram
	bool replying;   // the skb and headers are set up for replies
	bool summed;     // the UDP checksum was found to be finished
	bool offloaded;  // the device will finish the UDP checksum
};

struct scratch {
	struct packet packet;
	struct flow flow;
	struct progress progress;
	struct headers headers;
	__u64 wall_us, fence;
	__u32 buckets, ordered;
	struct request request[MAX_MESSAGES];
	__u8 frame[MAX_SAVED + MAX_SEGMENT + 4]; // the surplus is for the verifier
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct scratch));
} scratch SEC(".maps");

// save starts work on a frame. It returns null if the frame is too long.
INLINE struct scratch *save(struct __sk_buff *skb, const struct packet *p, const struct flow *f)
{
	struct scratch *s = only_entry(&scratch);
	if (!s || p->frame_len > MAX_SAVED || bpf_skb_load_bytes(skb, 0, s->frame, SIZE(p->frame_len, MAX_SAVED)))
		return 0;
	s->packet = *p;
	s->flow = *f;
	s->progress = (struct progress){};
	return s;
}

// restore puts the saved frame back into the skb.
INLINE bool restore(struct __sk_buff *skb, struct scratch *s)
{
	if (bpf_skb_change_tail(skb, s->packet.frame_len, 0))
		return false;
	return !bpf_skb_store_bytes(skb, 0, s->frame, SIZE(s->packet.frame_len, MAX_SAVED), 0);
}
