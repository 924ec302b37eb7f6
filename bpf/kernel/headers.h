// Writing IP and UDP headers for a new payload. Sums are one's complement, of
// 16-bit words as they lie in memory.
#pragma once

#include "scratch.h"

INLINE __u16 fold(__u64 sum)
{
	sum = (sum >> 32) + (__u32)sum;
	sum = (sum >> 16) + (__u16)sum;
	sum = (sum >> 16) + (__u16)sum;
	return (sum >> 16) + sum;
}

INLINE __u64 sum_words(const void *data, const int bytes)
{
	__u64 sum = 0;
#pragma unroll
	for (int i = 0; i < bytes / 4; i++)
		sum += ((const __u32 *)data)[i];
	return sum;
}

// sum_saved sums 1 to MAX_SEGMENT bytes of the saved frame, and is negative if it fails.
GLOBAL int sum_saved(struct scratch *s, __u32 from, __u32 len)
{
	__u64 at = opaque(from);
	if (!s || at >= MAX_SAVED)
		return -1;
	// bpf_csum_diff sums whole 32-bit words, so what follows in the last is taken off.
	__u64 whole = SIZE((len + 3) & ~3, MAX_SEGMENT);
	__u8 *bytes = s->frame + at, *past = bytes + SIZE(len, MAX_SEGMENT);
	union {
		__u8 byte[4];
		__u32 word;
	} surplus = {};
	__u32 over = -len & 3;
	surplus.byte[3] = over > 0 ? past[over - 1 & 3] : 0;
	surplus.byte[2] = over > 1 ? past[over - 2 & 3] : 0;
	surplus.byte[1] = over > 2 ? past[0] : 0;
	__s64 sum = bpf_csum_diff(0, 0, (__be32 *)bytes, whole, ~surplus.word);
	return sum < 0 ? -1 : fold(sum);
}

// udp_check never gives 0, which on the wire means "no checksum".
INLINE __u16 udp_check(__u64 sum)
{
	__u16 check = ~fold(sum);
	return check ? check : 0xffff;
}

// load_headers takes the skb's headers as the pattern, and finds out who
// finishes its checksum. That may spoil the checksum in the skb.
INLINE bool load_headers(struct __sk_buff *skb, struct scratch *s)
{
	struct headers *h = &s->headers;
	const struct packet *p = &s->packet;
	long err = p->key.ipv6 ? bpf_skb_load_bytes(skb, p->ip_at, &h->v6, sizeof(h->v6) + sizeof(h->udp)) :
				 bpf_skb_load_bytes(skb, p->ip_at, &h->v4, sizeof(h->v4) + sizeof(h->udp));
	if (err || s->progress.summed)
		return !err;

	// An offloaded checksum covers only the pseudo-header, so the kernel
	// leaves it alone when told that the payload has changed.
	__u32 check_at = p->payload_at - sizeof(h->udp.check);
	__u16 check;
	if (bpf_l4_csum_replace(skb, check_at, 0, 1, 0) || bpf_skb_load_bytes(skb, check_at, &check, sizeof(check)))
		return false;
	s->progress.offloaded = check == h->udp.check;
	return true;
}

// store_headers writes everything from the IP header to the channel id, for a
// payload of that length and sum.
INLINE bool store_headers(struct __sk_buff *skb, struct scratch *s, __u32 payload_len, __u64 payload_sum)
{
	struct headers *h = &s->headers;
	h->udp.len = bpf_htons(sizeof(h->udp) + payload_len);
	h->udp.check = 0;
	__u64 pseudo = bpf_htons(PROTO_UDP) + h->udp.len;
	if (s->packet.key.ipv6) {
		h->v6.len = h->udp.len;
		pseudo += sum_words(h->v6.src, sizeof(h->v6.src)) + sum_words(h->v6.dst, sizeof(h->v6.dst));
	} else {
		h->v4.len = bpf_htons(sizeof(h->v4) + sizeof(h->udp) + payload_len);
		h->v4.check = 0;
		h->v4.check = ~fold(sum_words(&h->v4, sizeof(h->v4)));
		pseudo += (__u64)h->v4.src + h->v4.dst;
	}
	if (s->progress.offloaded)
		h->udp.check = fold(pseudo);
	else
		h->udp.check = udp_check(pseudo + sum_words(&h->udp, sizeof(h->udp)) + payload_sum);

	if (s->packet.key.ipv6)
		return !bpf_skb_store_bytes(skb, s->packet.ip_at, &h->v6, sizeof(*h), 0);
	return !bpf_skb_store_bytes(skb, s->packet.ip_at, &h->v4, sizeof(*h) - sizeof(h->unused), 0);
}

// resize makes the skb hold a payload of that length, and no longer coalesced.
INLINE bool resize(struct __sk_buff *skb, const struct scratch *s, __u32 payload_len)
{
	return !bpf_skb_change_tail(skb, s->packet.payload_at + payload_len, 0);
}
