// Splitting a coalesced (GRO or GSO) packet: each of its datagrams enters the
// interface again, alone.
#pragma once

#include "headers.h"

// Datagrams over MAX_SEGMENT carry content rather than requests. The limit
// also keeps out packets whose segments are IP fragments to be (UFO).
INLINE bool splittable(const struct packet *p)
{
	__u32 size = p->segment_size;
	return size >= ID_LEN && size <= MAX_SEGMENT && p->payload_len <= size * MAX_SEGMENTS;
}

// build_segment makes the skb the datagram at that offset of the saved frame.
INLINE bool build_segment(struct __sk_buff *skb, struct scratch *s, __u64 at, __u64 len)
{
	// store_headers writes a channel id, even if the last datagram is shorter.
	if (!resize(skb, s, len + ID_LEN))
		return false;
	at = opaque(at);
	if (at >= MAX_SAVED)
		return false;
	if (bpf_skb_store_bytes(skb, s->packet.payload_at, s->frame + at, SIZE(len, MAX_SEGMENT), 0))
		return false;
	__builtin_memcpy(&s->headers.id, s->frame + at, ID_LEN);
	int sum = sum_saved(s, at, len);
	return sum >= 0 && store_headers(skb, s, len, sum) && resize(skb, s, len);
}

// split_next sends one datagram, and is 0 after the last.
GLOBAL int split_next(struct __sk_buff *skb, struct scratch *s)
{
	if (!s)
		return 0;
	struct progress *g = &s->progress;
	__u32 len = g->end - g->at;
	if (len > s->packet.segment_size)
		len = s->packet.segment_size;
	if (!build_segment(skb, s, g->at, len) || bpf_clone_redirect(skb, skb->ifindex, BPF_F_INGRESS))
		COUNT(send_failed);
	if (!s->packet.key.ipv6)
		s->headers.v4.id = bpf_htons(bpf_ntohs(s->headers.v4.id) + 1);
	g->at += len;
	return g->at < g->end;
}

// split is 0 if it left the packet as it was.
GLOBAL int split(struct __sk_buff *skb, struct scratch *s)
{
	if (!s || !resize(skb, s, s->packet.segment_size))
		return 0;
	if (!load_headers(skb, s)) {
		COUNT(send_failed);
		return 1;
	}
	s->progress.at = s->packet.payload_at;
	s->progress.end = s->packet.payload_at + s->packet.payload_len;
	for (int i = 0; i < MAX_SEGMENTS; i++)
		if (!split_next(skb, s))
			break;
	COUNT(split);
	return 1;
}
