// The maps and types that the loader shares. Go's copies are generated.
#pragma once

#include "base.h"

enum mark {
	MARK_TO_VIEWER = 0x51c70001, // ours: leaves without being copied
	MARK_TO_PEER = 0x51c70002,   // ours: turns round and enters as the viewer's
};

enum mode { MODE_DIVERT, MODE_ANSWER };

enum limit {
	MAX_SERVED = 128,   // pieces looked up for one datagram
	MAX_MESSAGES = 64,  // messages read in one datagram
	MAX_SAVED = 8320,   // bytes of a frame that is read, answered or split
	MAX_SEGMENTS = 128, // datagrams in a packet that is split
	MAX_SEGMENT = 512,  // bytes in each of them
	MAX_COPIED = 65664, // bytes of a frame in an event
};

// control is memory-mapped by the engine.
struct control {
	__u64 beat;         // monotonic ns at the last sign of life
	__u64 wall_offset;  // ns from monotonic time to Unix time
	__u32 asleep;       // the engine waits for the ring
	__u32 ring_filling; // bytes in the ring from which any event wakes it
	__u32 mtu;          // the smallest of the interfaces'
	__u32 buckets;
	__u32 passing; // nothing is answered, taken or split
	__u32 ordered; // the processor never reorders reads
};

// flow_key is one direction of a flow. Addresses, ports and id are as on the
// wire; an IPv4 address fills the first four bytes.
struct flow_key {
	__u8 viewer[16], peer[16];
	__u8 viewer_port[2], peer_port[2];
	__u16 vlan[2];
	__u32 ifindex, zero;
	__u8 id[4];
	__u8 from_lan, ipv6;
	__u16 unused;
} __attribute__((aligned(8)));

struct flow {
	__u32 cookie;
	__u32 channel;
	__u32 viewer_id;
	__u32 chunk_size; // 0 if it varies
	__u16 sig_size;
	__u8 hash_size;
	__u8 addressing;
	__u32 mode;
	__u32 mtu;
};

// event is followed in the ring by its frame.
struct event {
	__u64 served[MAX_SERVED / 64];
	__u32 cookie;
	__u32 frame_len, ifindex;
	__u16 payload_at, payload_len, segment_size;
	__u16 tag_type, tag_control;
	__u8 from_lan, taken, searched;
};

struct counters {
	__u64 ring_full, answered, torn, split, send_failed;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct control);
} control SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1); // set by the loader
	__type(key, struct flow_key);
	__type(value, struct flow);
} flows SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 4096); // set by the loader
} events SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct counters);
} counters SEC(".maps");

// These keep the types in the object, for the generator.
const struct event *keep_event;
const enum mark *keep_mark;
const enum mode *keep_mode;
const enum limit *keep_limit;

INLINE void *only_entry(void *map)
{
	__u32 zero = 0;
	return bpf_map_lookup_elem(map, &zero);
}

#define COUNT(field)                                        \
	do {                                                \
		struct counters *c = only_entry(&counters); \
		if (c)                                      \
			c->field++;                         \
	} while (0)
