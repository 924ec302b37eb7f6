// Answering REQUESTs from the store: the skb becomes each reply in turn, and a
// clone of it goes back out.
#pragma once

#include "headers.h"
#include "store.h"
#include "walk.h"

#define MAC_LEN 6
#define REPLY_TTL 64

#define SWAP(a, b)               \
	do {                     \
		typeof(a) t = a; \
		a = b;           \
		b = t;           \
	} while (0)

// turn_round addresses the skb and the header pattern to the viewer.
INLINE bool turn_round(struct __sk_buff *skb, struct scratch *s)
{
	__u8 macs[2 * MAC_LEN];
	__builtin_memcpy(macs, s->frame + MAC_LEN, MAC_LEN);
	__builtin_memcpy(macs + MAC_LEN, s->frame, MAC_LEN);
	if (!load_headers(skb, s) || bpf_skb_store_bytes(skb, 0, macs, sizeof(macs), 0))
		return false;

	struct headers *h = &s->headers;
	if (s->packet.key.ipv6) {
		h->v6.label = bpf_htonl(6 << 28);
		h->v6.ttl = REPLY_TTL;
		for (int i = 0; i < 4; i++)
			SWAP(h->v6.src[i], h->v6.dst[i]);
	} else {
		h->v4.tos = 0;
		h->v4.id = 0;
		h->v4.fragment = IPV4_DONT_FRAGMENT;
		h->v4.ttl = REPLY_TTL;
		SWAP(h->v4.src, h->v4.dst);
	}
	SWAP(h->udp.src, h->udp.dst);
	h->id = bpf_htonl(s->flow.viewer_id);
	return true;
}

// build_reply makes the skb the datagram that a slot holds.
INLINE bool build_reply(struct __sk_buff *skb, struct scratch *s, struct slot *slot)
{
	const struct packet *p = &s->packet;
	struct progress *g = &s->progress;
	__u32 length = ONCE(slot->length), stamp = ONCE(slot->stamp);
	if (length == 0 || length > SLOT_DATA || p->payload_at - p->ip_at + ID_LEN + length > s->flow.mtu)
		return false;

	g->changed = true;
	bool sized = g->replying && skb->len == p->payload_at + ID_LEN + length;
	if (!sized && !resize(skb, s, ID_LEN + length))
		return false;
	if (!g->replying && !turn_round(skb, s))
		return false;
	g->replying = true;

	if (bpf_skb_store_bytes(skb, p->payload_at + ID_LEN, slot->data, SIZE(length, SLOT_DATA), 0))
		return false;
	__u64 sum = (__u64)slot->sum + s->headers.id;
	if (stamp) {
		__be64 time = bpf_cpu_to_be64(s->wall_us);
		__u16 time_sum = fold((time >> 32) + (__u32)time);
		sum += stamp & 1 ? __builtin_bswap16(time_sum) : time_sum;
		if (bpf_skb_store_bytes(skb, p->payload_at + ID_LEN + stamp, &time, sizeof(time), 0))
			return false;
	}
	return store_headers(skb, s, ID_LEN + length, sum);
}

// send_part sends slot n - 1, if it holds that part of that piece from before
// the copy until after it. It returns the slot's next, or -1.
GLOBAL int send_part(struct __sk_buff *skb, struct scratch *s, __u32 n, __u64 number, __u32 part)
{
	struct slot *slot = slot_at(n);
	if (!s || !slot)
		return -1;
	__u32 seq = ONCE(slot->seq);
	fence(s);
	__u32 next = ONCE(slot->next);
	bool built = slot->number == number && slot->channel == s->flow.channel && slot->part == part &&
		     build_reply(skb, s, slot);
	fence(s);
	if (seq & 1 || ONCE(slot->seq) != seq) {
		COUNT(torn);
		return -1;
	}
	if (!built)
		return -1;
	if (!next && s->progress.last_piece) {
		s->progress.spent = true; // which saves a copy
		return 0;
	}

	__u32 mark = skb->mark;
	skb->mark = MARK_TO_VIEWER;
	long err = bpf_clone_redirect(skb, skb->ifindex, 0);
	skb->mark = mark;
	if (err) {
		COUNT(send_failed);
		return -1;
	}
	return next;
}

INLINE bool send_piece(struct __sk_buff *skb, struct scratch *s, __u64 number)
{
	int n = find_piece(s->flow.channel, number, s->buckets);
	for (__u32 part = 0; n > 0 && part < MAX_PARTS; part++) {
		n = send_part(skb, s, n, number, part);
		if (n == 0)
			return true;
	}
	return false;
}

// cancel turns a REQUEST of the saved frame into a CANCEL.
INLINE void cancel(struct scratch *s, const struct request *r)
{
	__u64 at = opaque(r->at), check_at = opaque(s->packet.payload_at - 2);
	if (at >= MAX_SAVED || check_at >= MAX_SAVED)
		return;
	s->frame[at] = CANCEL;
	s->progress.cancelled++;

	__u8 *field = s->frame + check_at;
	__u16 check = field[0] << 8 | field[1];
	if (s->progress.offloaded || !check)
		return;
	check = udp_check((__u16)~check + ((CANCEL - REQUEST) << (at & 1 ? 0 : 8)));
	field[0] = check >> 8;
	field[1] = check;
}

// answer_next handles the i-th piece asked for, and is 0 if there is none.
GLOBAL int answer_next(struct __sk_buff *skb, struct scratch *s, __u32 i)
{
	if (!s)
		return 0;
	struct progress *g = &s->progress;
	__u64 n = opaque(g->finished);
	if (n >= MAX_MESSAGES)
		return 0;
	struct request *r = &s->request[n];
	g->last_piece = !g->mixed && g->cancelled + 1 == g->requests && r->next == r->last && !r->missed;
	if (send_piece(skb, s, r->next)) {
		g->served[opaque(i / 64) % (MAX_SERVED / 64)] |= 1ull << i % 64;
		COUNT(answered);
	} else {
		r->missed = true;
	}
	if (r->next++ == r->last) {
		if (!r->missed)
			cancel(s, r);
		g->finished++;
	}
	return g->finished < g->requests;
}

// answer sends the held pieces of a walked datagram that has a REQUEST, and
// cancels each REQUEST that it answered in full.
GLOBAL int answer(struct __sk_buff *skb, struct scratch *s)
{
	if (!s)
		return 0;
	// A hash map reuses a deleted entry at once, so our copy of the flow may
	// be partly another's. It is not, if a second look finds the same.
	struct flow_key key = s->packet.key; // before Linux 6.2, not from an argument
	const struct flow *f = bpf_map_lookup_elem(&flows, &key);
	if (!f || f->cookie != s->flow.cookie || f->channel != s->flow.channel || f->viewer_id != s->flow.viewer_id)
		return 0;
	for (__u32 i = 0; i < MAX_SERVED; i++)
		if (!answer_next(skb, s, i))
			break;
	return 0;
}
