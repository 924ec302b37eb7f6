// Checking a request's UDP checksum, as the peer would before it answered.
#pragma once

#include "headers.h"

// damaged is true if the checksum proves the datagram wrong. One that offloading
// left unfinished proves nothing.
GLOBAL int damaged(struct __sk_buff *skb, struct scratch *s)
{
	if (!s)
		return true;
	const struct packet *p = &s->packet;
	__u16 check;
	if (!LOAD(skb, p->payload_at - sizeof(check), &check))
		return true;
	if (!check)
		return p->key.ipv6;
	__u64 sum = bpf_htons(PROTO_UDP) + bpf_htons(sizeof(struct udp) + p->payload_len) +
		    sum_words(p->key.viewer, sizeof(p->key.viewer)) + sum_words(p->key.peer, sizeof(p->key.peer));
	if (check == fold(sum))
		return false;
	__u32 at = p->payload_at - sizeof(struct udp), end = p->payload_at + p->payload_len;
	for (int i = 0; i <= MAX_SAVED / MAX_SEGMENT && at < end; i++, at += MAX_SEGMENT) {
		int block = sum_saved(s, at, end - at < MAX_SEGMENT ? end - at : MAX_SEGMENT);
		if (block < 0)
			return true;
		sum += block;
	}
	s->progress.summed = true;
	return fold(sum) != 0xffff;
}
