// Finding the TCP segment in a frame, and changing one of its ends.
#pragma once

#include "base.h"

#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>

#define FIN 0x01
#define SYN 0x02
#define RST 0x04
#define ACK 0x10
#define TCP_CHECK_AT 16
#define JUMBO_LEN 8 // of the option that marks a BIG TCP packet inside the kernel

// address is as on the wire, with IPv4 mapped into IPv6.
struct address {
	__be32 word[4];
};

struct segment {
	struct address src, dst;
	struct {
		__be16 src, dst;
		__be32 seq, ack;
		__u8 offset, flags;
		__be16 window, check, urgent;
	} tcp;
	__u32 tcp_at;
	bool ipv6;
};

INLINE bool same_address(const struct address *a, const struct address *b)
{
	return !((a->word[0] ^ b->word[0]) | (a->word[1] ^ b->word[1]) | (a->word[2] ^ b->word[2]) | (a->word[3] ^ b->word[3]));
}

// The headers' bit fields follow the build machine's byte order, so their
// first bytes are read whole.
INLINE bool find_in_ipv4(struct __sk_buff *skb, struct segment *s)
{
	const __u8 no_options = 0x45;
	const __be16 fragment = bpf_htons(0x3fff);
	struct iphdr ip;
	if (bpf_skb_load_bytes(skb, ETH_HLEN, &ip, sizeof(ip)))
		return false;
	s->src.word[2] = s->dst.word[2] = bpf_htonl(0xffff);
	s->src.word[3] = ip.saddr;
	s->dst.word[3] = ip.daddr;
	s->tcp_at = ETH_HLEN + sizeof(ip);
	return *(__u8 *)&ip == no_options && ip.protocol == IPPROTO_TCP && !(ip.frag_off & fragment);
}

INLINE bool find_in_ipv6(struct __sk_buff *skb, struct segment *s)
{
	struct {
		struct ipv6hdr ip;
		__u8 next, len;
	} h;
	if (bpf_skb_load_bytes(skb, ETH_HLEN, &h, sizeof(h)) || *(__u8 *)&h >> 4 != 6)
		return false;
	s->src = *(struct address *)&h.ip.saddr;
	s->dst = *(struct address *)&h.ip.daddr;
	s->ipv6 = true;
	bool jumbo = h.ip.nexthdr == IPPROTO_HOPOPTS && !h.ip.payload_len && !h.len;
	s->tcp_at = ETH_HLEN + sizeof(h.ip) + (jumbo ? JUMBO_LEN : 0);
	// Mapped addresses on the wire would be taken for IPv4.
	return (jumbo ? h.next : h.ip.nexthdr) == IPPROTO_TCP && s->src.word[0] && s->dst.word[0];
}

// find_segment fills in a zeroed s. A tagged frame belongs to another interface.
INLINE bool find_segment(struct __sk_buff *skb, struct segment *s)
{
	if (skb->vlan_present)
		return false;
	bool found = false;
	if (skb->protocol == bpf_htons(ETH_P_IP))
		found = find_in_ipv4(skb, s);
	else if (skb->protocol == bpf_htons(ETH_P_IPV6))
		found = find_in_ipv6(skb, s);
	return found && !bpf_skb_load_bytes(skb, s->tcp_at, &s->tcp, sizeof(s->tcp));
}

enum end { SOURCE, DESTINATION };

// rewrite gives one end a new address and port. The helpers know whether the
// checksum is finished, left to the card, or summed by it.
INLINE bool rewrite(struct __sk_buff *skb, const struct segment *s, const enum end end, struct address to, __be16 port)
{
	const struct address *from = end == SOURCE ? &s->src : &s->dst;
	const __u32 check_at = s->tcp_at + TCP_CHECK_AT, word = sizeof(to.word[0]);
	long err = 0;
	if (s->ipv6) {
#pragma unroll
		for (int i = 0; i < 4; i++)
			err |= bpf_l4_csum_replace(skb, check_at, from->word[i], to.word[i], BPF_F_PSEUDO_HDR | word);
		// In IPv4 the header's checksum makes up for the change in a card's sum.
		__u32 at = ETH_HLEN + __builtin_offsetof(struct ipv6hdr, saddr) + end * sizeof(to);
		err |= bpf_skb_store_bytes(skb, at, &to, sizeof(to), BPF_F_RECOMPUTE_CSUM);
	} else {
		err |= bpf_l4_csum_replace(skb, check_at, from->word[3], to.word[3], BPF_F_PSEUDO_HDR | word);
		err |= bpf_l3_csum_replace(skb, ETH_HLEN + __builtin_offsetof(struct iphdr, check), from->word[3], to.word[3], word);
		err |= bpf_skb_store_bytes(skb, ETH_HLEN + __builtin_offsetof(struct iphdr, saddr) + end * word, &to.word[3], word, 0);
	}
	err |= bpf_l4_csum_replace(skb, check_at, end == SOURCE ? s->tcp.src : s->tcp.dst, port, sizeof(port));
	err |= bpf_skb_store_bytes(skb, s->tcp_at + end * sizeof(port), &port, sizeof(port), 0);
	return !err;
}
