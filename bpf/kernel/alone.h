// The networks that are left alone. They are looked at only before a flow or a
// connection is known.
#pragma once

#include "base.h"

#define VERSION_BITS 32

// network is an address as on the wire; one of IPv4 fills the first word.
struct network {
	__u32 bits; // of the prefix, and VERSION_BITS more
	__u32 ipv6;
	__be32 address[4];
};

struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1); // set by the loader
	__type(key, struct network);
	__type(value, __u8);
} alone SEC(".maps");

INLINE bool left_alone(const __be32 *address, bool ipv6)
{
	struct network n = {VERSION_BITS + 128, ipv6, {address[0]}};
	if (ipv6)
		for (int i = 1; i < 4; i++)
			n.address[i] = address[i];
	return bpf_map_lookup_elem(&alone, &n);
}
