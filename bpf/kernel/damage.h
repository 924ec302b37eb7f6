// Checking a request's UDP checksum, as the peer would before it answered.
#pragma once

#include "headers.h"

// sum_block sums the i-th MAX_SEGMENT bytes of the UDP datagram, or is -1 past its end.
GLOBAL int sum_block(struct __sk_buff *skb, struct scratch *s, __u32 i)
{
	if (!s)
		return -1;
	const struct packet *p = &s->packet;
	__u32 at = p->payload_at - sizeof(struct udp) + i * MAX_SEGMENT, end = p->payload_at + p->payload_len;
	if (at >= end)
		return -1;
	__u64 len = end - at < MAX_SEGMENT ? end - at : MAX_SEGMENT;
	if (bpf_skb_load_bytes(skb, at, s->segment, SIZE(len, MAX_SEGMENT)))
		return -1;
	return fold((__u32)sum_segment(s, len));
}

// damaged is true if the checksum proves the datagram wrong. One that offloading
// left unfinished proves nothing.
GLOBAL int damaged(struct __sk_buff *skb, struct scratch *s)
{
	if (!s)
		return true;
	const struct packet *p = &s->packet;
	__u16 check;
	if (bpf_skb_load_bytes(skb, p->payload_at - sizeof(check), &check, sizeof(check)))
		return true;
	if (!check)
		return p->key.ipv6;
	__u64 sum = bpf_htons(PROTO_UDP) + bpf_htons(sizeof(struct udp) + p->payload_len) +
		    sum_words(p->key.viewer, sizeof(p->key.viewer)) + sum_words(p->key.peer, sizeof(p->key.peer));
	if (check == fold(sum))
		return false;
	for (__u32 i = 0; i <= MAX_SAVED / MAX_SEGMENT; i++) {
		int block = sum_block(skb, s, i);
		if (block < 0)
			break;
		sum += block;
	}
	return fold(sum) != 0xffff;
}
