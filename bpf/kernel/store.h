// Reading the piece store. The layout is that of pieces/layout.go.
#pragma once

#include "scratch.h"

#define SLOT_DATA 1504
#define MAX_PARTS 4
#define BUCKET_WAYS 8
#define SLOT_BITS 22
#define RUN 64

struct slot {
	__u32 seq; // odd while the slot is being written
	__u32 channel;
	__u64 number;
	__u32 next; // 1 + the slot of the next part, or 0
	__u16 length, sum, stamp;
	__u8 part;
	__u8 unused[5];
	__u8 data[SLOT_DATA];
};

struct bucket {
	__u32 way[BUCKET_WAYS]; // tag << SLOT_BITS | (1 + slot), or 0
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1); // set by the loader
	__type(key, __u32);
	__type(value, struct slot);
} slots SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1); // set by the loader
	__type(key, __u32);
	__type(value, struct bucket);
} buckets SEC(".maps");

// fence keeps the processor from moving reads across it. An atomic exchange is
// the only barrier that eBPF has on all the kernels we run on.
INLINE void fence(struct scratch *s)
{
	asm volatile("" ::: "memory");
	if (!s->ordered)
		__sync_lock_test_and_set(&s->fence, 0);
}

// slot_at takes 1 + an index.
INLINE struct slot *slot_at(__u32 n)
{
	n--;
	return bpf_map_lookup_elem(&slots, &n);
}

// find_piece returns 1 + the slot of a piece's first part, or 0. It is only a
// hint: the slot may change at any time.
GLOBAL int find_piece(__u32 channel, __u64 number, __u32 bucket_count)
{
	__u64 hash = (number / RUN + channel * 0xd6e8feb86659fd93) * 0x9e3779b97f4a7c15;
	__u32 index = ((__u32)((hash >> 32) * bucket_count >> 32) + (__u32)(number % RUN)) % bucket_count;
	struct bucket *b = bpf_map_lookup_elem(&buckets, &index);
	if (!b)
		return 0;
	for (int i = 0; i < BUCKET_WAYS; i++) {
		__u32 entry = ONCE(b->way[i]);
		if (!entry || entry >> SLOT_BITS != (__u32)hash >> SLOT_BITS)
			continue;
		__u32 n = entry & ((1 << SLOT_BITS) - 1);
		struct slot *slot = slot_at(n);
		if (slot && slot->number == number && slot->channel == channel)
			return n;
	}
	return 0;
}
