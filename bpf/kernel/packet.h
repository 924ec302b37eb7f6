// Finding the UDP datagram in a frame.
#pragma once

#include "shared.h"

#define ETH_LEN 14
#define ETH_IPV4 bpf_htons(0x0800)
#define ETH_IPV6 bpf_htons(0x86dd)
#define ETH_VLAN bpf_htons(0x8100)
#define ETH_QINQ bpf_htons(0x88a8)
#define TAG_LEN 4
#define MAX_TAGS 2
#define VLAN_ID 0x0fff
#define PROTO_UDP 17
#define IPV4_PLAIN 0x45 // version 4, no options
#define IPV4_DONT_FRAGMENT bpf_htons(0x4000)
#define IPV4_FRAGMENT bpf_htons(0x3fff)
#define ID_LEN 4 // of the channel id that starts every datagram

enum message {
	HANDSHAKE, DATA, ACK, HAVE, INTEGRITY, PEX_RES_V4, PEX_REQ, SIGNED_INTEGRITY,
	REQUEST, CANCEL, CHOKE, UNCHOKE, PEX_RES_V6, PEX_RES_CERT,
};

struct ipv4 {
	__u8 version, tos;
	__be16 len, id, fragment;
	__u8 ttl, protocol;
	__u16 check;
	__be32 src, dst;
};

struct ipv6 {
	__be32 label;
	__be16 len;
	__u8 protocol, ttl;
	__be32 src[4], dst[4];
};

struct udp {
	__be16 src, dst, len;
	__u16 check;
};

struct packet {
	struct flow_key key;
	__u32 frame_len, tags;
	__u32 ip_at, payload_at, payload_len;
	__u32 segment_size; // 0 unless coalesced
	__u8 head[8];       // what follows the channel id, filled up with zeros
};

INLINE bool is_tag(__be16 type)
{
	return type == ETH_VLAN || type == ETH_QINQ;
}

// foreign is true if a datagram's first message is none of PPSPP's, as in 19 of
// 20 that are encrypted.
INLINE bool foreign(const struct udp *udp, const __u8 *end)
{
	const __u8 *type = (const __u8 *)(udp + 1) + ID_LEN;
	return type + 1 <= end && *type > PEX_RES_CERT && bpf_ntohs(udp->len) > sizeof(*udp) + ID_LEN;
}

// plainly_other lets most other traffic go without a single helper call.
INLINE bool plainly_other(struct __sk_buff *skb)
{
	__u8 *ip = (void *)(long)skb->data + ETH_LEN, *end = (void *)(long)skb->data_end;
	if (ip + sizeof(struct ipv4) > end)
		return false;
	__be16 type = *(__be16 *)(ip - 2);
	if (type == ETH_IPV4)
		return ((struct ipv4 *)ip)->protocol != PROTO_UDP || foreign((void *)ip + sizeof(struct ipv4), end);
	if (type == ETH_IPV6)
		return ((struct ipv6 *)ip)->protocol != PROTO_UDP || foreign((void *)ip + sizeof(struct ipv6), end);
	return !is_tag(type);
}

// direct returns where those bytes of the headers lie, or null if that is beyond
// the skb's first buffer. The mask is for the verifier; no header starts so late.
INLINE void *direct(struct __sk_buff *skb, __u32 at, const __u32 size)
{
	void *from = (void *)(long)skb->data + (opaque(at) & 0x7f);
	asm volatile("" : "+r"(from));
	return from + size <= (void *)(long)skb->data_end ? from : 0;
}

// LOAD reads *to from the headers, mostly without a call. It is false if it cannot.
#define LOAD(skb, at, to)                                                                   \
	({                                                                                  \
		typeof(to) from = direct(skb, at, sizeof(*from));                           \
		from ? (*(to) = *from, true) : !bpf_skb_load_bytes(skb, at, to, sizeof(*from)); \
	})

// parse_link returns the frame's type after its tags, or 0.
INLINE __be16 parse_link(struct __sk_buff *skb, struct packet *p)
{
	struct {
		__u8 dst[6], src[6];
		__be16 word[1 + 2 * MAX_TAGS];
	} eth;
	if (!LOAD(skb, 0, &eth) || (eth.dst[0] | eth.src[0]) & 1)
		return 0;

	__u32 in_frame = !is_tag(eth.word[0]) ? 0 : !is_tag(eth.word[2]) ? 1 : 2;
	__u16 first = in_frame > 0 ? bpf_ntohs(eth.word[1]) & VLAN_ID : 0;
	__u16 second = in_frame > 1 ? bpf_ntohs(eth.word[3]) & VLAN_ID : 0;
	p->tags = in_frame;
	if (skb->vlan_present) {
		second = first;
		first = skb->vlan_tci & VLAN_ID;
		p->tags++;
	}
	if (p->tags > MAX_TAGS)
		return 0;
	p->key.vlan[0] = first;
	p->key.vlan[1] = second;
	p->ip_at = ETH_LEN + in_frame * TAG_LEN;
	if (in_frame == 0)
		return opaque(eth.word[0]);
	return in_frame == 1 ? opaque(eth.word[2]) : opaque(eth.word[4]);
}

// parse_ipv4 and parse_ipv6 return the length of the UDP datagram, or 0.
INLINE __u32 parse_ipv4(struct __sk_buff *skb, struct packet *p, bool from_lan)
{
	struct ipv4 ip;
	if (!LOAD(skb, p->ip_at, &ip))
		return 0;
	if (ip.version != IPV4_PLAIN || ip.protocol != PROTO_UDP || ip.fragment & IPV4_FRAGMENT)
		return 0;
	if (bpf_ntohl(ip.dst) >= 0xe0000000 || bpf_ntohs(ip.len) < sizeof(ip))
		return 0;
	*(__be32 *)p->key.viewer = from_lan ? ip.src : ip.dst;
	*(__be32 *)p->key.peer = from_lan ? ip.dst : ip.src;
	p->payload_at = p->ip_at + sizeof(ip) + sizeof(struct udp);
	return bpf_ntohs(ip.len) - sizeof(ip);
}

INLINE __u32 parse_ipv6(struct __sk_buff *skb, struct packet *p, bool from_lan)
{
	struct ipv6 ip;
	if (!LOAD(skb, p->ip_at, &ip))
		return 0;
	if (bpf_ntohl(ip.label) >> 28 != 6 || ip.protocol != PROTO_UDP || bpf_ntohl(ip.dst[0]) >> 24 == 0xff)
		return 0;
	for (int i = 0; i < 4; i++) {
		((__be32 *)p->key.viewer)[i] = from_lan ? ip.src[i] : ip.dst[i];
		((__be32 *)p->key.peer)[i] = from_lan ? ip.dst[i] : ip.src[i];
	}
	p->key.ipv6 = 1;
	p->payload_at = p->ip_at + sizeof(ip) + sizeof(struct udp);
	return bpf_ntohs(ip.len);
}

// parse_packet fills in a zeroed p. It is false for all but a whole unicast
// UDP datagram that is long enough for a channel id, and not foreign.
INLINE bool parse_packet(struct __sk_buff *skb, struct packet *p, bool from_lan)
{
	__be16 type = parse_link(skb, p);
	__u64 len = 0;
	if (type == ETH_IPV4)
		len = parse_ipv4(skb, p, from_lan);
	else if (type == ETH_IPV6)
		len = parse_ipv6(skb, p, from_lan);

	struct {
		struct udp udp;
		__be32 id;
		__u32 head[2];
	} start = {};
	if (len < sizeof(struct udp) + ID_LEN)
		return false;
	__u32 at = p->payload_at - sizeof(struct udp);
	if (len < sizeof(start) ? bpf_skb_load_bytes(skb, at, &start, SIZE(len, sizeof(start))) : !LOAD(skb, at, &start))
		return false;
	if (*(__u8 *)start.head > PEX_RES_CERT)
		return false;
	p->frame_len = skb->len;
	p->payload_len = len - sizeof(struct udp);
	if (bpf_ntohs(start.udp.len) != len || p->payload_at + p->payload_len > p->frame_len)
		return false;

	*(__be16 *)p->key.viewer_port = from_lan ? start.udp.src : start.udp.dst;
	*(__be16 *)p->key.peer_port = from_lan ? start.udp.dst : start.udp.src;
	*(__be32 *)p->key.id = start.id;
	p->key.ifindex = skb->ifindex;
	p->key.from_lan = from_lan;
	__builtin_memcpy(p->head, start.head, sizeof(p->head));
	p->segment_size = skb->gso_size < p->payload_len ? skb->gso_size : 0;
	return true;
}
