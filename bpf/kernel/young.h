// Address pairs that have just shaken hands. The engine needs a moment to
// install their flow, and must not miss their first datagrams meanwhile.
#pragma once

#include "packet.h"

#define YOUNG_BITS 14
#define YOUNG_NS 1000000000

struct young {
	__u64 hash, since;
};

// Direct-mapped: a pair that loses its place only has a request passed on.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1 << YOUNG_BITS);
	__type(key, __u32);
	__type(value, struct young);
} young SEC(".maps");

// looks_like_handshake wants type 0, the sender's channel id, and the version
// option. Only an opening datagram, to channel 0, may go on in any way: the
// test has to be rare enough in encrypted traffic.
INLINE bool looks_like_handshake(const struct packet *p)
{
	const __u8 *h = p->head;
	__u8 version = h[6], option = h[7];
	if (h[0] || h[5] || !version || !(h[1] | h[2] | h[3] | h[4]))
		return false;
	if (!*(__be32 *)p->key.id)
		return true;
	return version < 16 && ((option >= 1 && option <= 9) || option == 0xff);
}

INLINE __u64 pair_hash(const struct packet *p)
{
	const __u64 *word = (const __u64 *)&p->key;
	__u64 hash = 0;
#pragma unroll
	for (__u32 i = 0; i < __builtin_offsetof(struct flow_key, id) / 8; i++) {
		hash = (hash ^ word[i]) * 0x9e3779b97f4a7c15;
		hash ^= hash >> 32;
	}
	return hash;
}

// is_young also makes the pair young, if p is a handshake.
INLINE bool is_young(const struct packet *p)
{
	__u64 hash = pair_hash(p);
	__u32 index = hash >> (64 - YOUNG_BITS);
	struct young *y = bpf_map_lookup_elem(&young, &index);
	if (!y)
		return false;
	if (looks_like_handshake(p)) {
		*y = (struct young){hash, bpf_ktime_get_ns()};
		return true;
	}
	return y->hash == hash && (__s64)(bpf_ktime_get_ns() - y->since) < YOUNG_NS;
}
