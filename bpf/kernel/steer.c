// The tc programs that steer the LAN's HTTP ports to a listener on the gateway, by
// translating the destination on the way in and the source on the way out.
#include "alone.h"
#include "segment.h"

#include <linux/if_packet.h>

#define LISTENER_GONE_NS 1000000000

char __license[] SEC("license") = "MIT";

struct listener {
	__u64 beat; // monotonic ns at the last sign of life
	__u16 port;
};

// target is where one interface's connections are steered.
struct target {
	__u32 lan;             // stays the same when the interface is made again
	struct address v4, v6; // the gateway's; zero if it has none
	__u8 mac[ETH_ALEN];    // the bridge's
	bool bridged;
};

// client is all that a reply of the listener says about its connection.
struct client {
	struct address address;
	__u32 port;
};

// Each flag has a byte of its own, since the two directions write at once.
struct connection {
	__u64 seen; // monotonic ns
	struct address dialled, gateway;
	__be32 first_seq;
	__u32 lan;
	__u16 dialled_port;
	bool answered; // the listener sent its SYN
	bool open;     // and the client went on
	bool given_up; // the listener never answered, so the origin has it
	bool client_done, gateway_done;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct listener);
} listener SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1); // set by the loader
	__type(key, __u32);     // the interface's index
	__type(value, struct target);
} targets SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1); // set by the loader
	__type(key, struct client);
	__type(value, struct connection);
} connections SEC(".maps");

// port_set has a bit for each TCP port, so that any other segment costs no hashing.
struct port_set {
	__u8 bits[65536 / 8];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct port_set);
} ports SEC(".maps");

// own holds the gateway's addresses and its networks' broadcast addresses.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1); // set by the loader
	__type(key, struct address);
	__type(value, __u8);
} own SEC(".maps");

INLINE const struct listener *the_listener(void)
{
	__u32 zero = 0;
	return bpf_map_lookup_elem(&listener, &zero);
}

INLINE bool is_steered(__be16 dialled)
{
	__u32 zero = 0;
	__u64 port = bpf_ntohs(dialled);
	const struct port_set *set = bpf_map_lookup_elem(&ports, &zero);
	// The verifier loses a number's bounds in a byte swap.
	asm volatile("%0 &= 0xffff" : "+r"(port));
	return set && set->bits[port / 8] >> port % 8 & 1;
}

INLINE const struct target *target_of(struct __sk_buff *skb)
{
	__u32 index = skb->ifindex;
	return bpf_map_lookup_elem(&targets, &index);
}

INLINE bool is_alone(const struct address *a, bool ipv6)
{
	struct address b = *a;
	if (!ipv6)
		b.word[0] = b.word[3];
	return left_alone(b.word, ipv6);
}

// routable leaves out loopback, link-local, multicast and reserved addresses:
// the listener must not reach for a client what a router would not.
INLINE bool routable(const struct address *a, bool ipv6)
{
	if (ipv6) {
		const __u32 top = bpf_ntohl(a->word[0]), nat64 = 0x0064ff9b;
		return top >> 29 == 1 || top >> 25 == 0xfc >> 1 || top == nat64;
	}
	__u32 ip = bpf_ntohl(a->word[3]);
	return ip >> 24 != 0 && ip >> 24 != 127 && ip >> 16 != 0xa9fe && ip >> 24 < 224;
}

INLINE bool may_steer(struct __sk_buff *skb, const struct segment *s, const struct listener *l, const struct target *t)
{
	// A beat from the future means that the listener reads another clock.
	__s64 age = bpf_ktime_get_ns() - ONCE(l->beat);
	if (age >= LISTENER_GONE_NS || age <= -LISTENER_GONE_NS)
		return false;
	if (skb->pkt_type != PACKET_HOST && !(t->bridged && skb->pkt_type == PACKET_OTHERHOST))
		return false;
	if (is_alone(&s->src, s->ipv6) || is_alone(&s->dst, s->ipv6))
		return false;
	return routable(&s->src, s->ipv6) && routable(&s->dst, s->ipv6) && !bpf_map_lookup_elem(&own, &s->dst);
}

// socket_state is that of the socket which would get the steered segment, or 0.
INLINE __u32 socket_state(struct __sk_buff *skb, const struct segment *s, const struct address *to, __u16 port)
{
	struct bpf_sock_tuple t = {};
	struct bpf_sock *sk;
	if (s->ipv6) {
		*(struct address *)t.ipv6.saddr = s->src;
		*(struct address *)t.ipv6.daddr = *to;
		t.ipv6.sport = s->tcp.src;
		t.ipv6.dport = bpf_htons(port);
		sk = bpf_skc_lookup_tcp(skb, &t, sizeof(t.ipv6), BPF_F_CURRENT_NETNS, 0);
	} else {
		t.ipv4.saddr = s->src.word[3];
		t.ipv4.daddr = to->word[3];
		t.ipv4.sport = s->tcp.src;
		t.ipv4.dport = bpf_htons(port);
		sk = bpf_skc_lookup_tcp(skb, &t, sizeof(t.ipv4), BPF_F_CURRENT_NETNS, 0);
	}
	if (!sk)
		return 0;
	__u32 state = sk->state;
	bpf_sk_release(sk);
	return state;
}

// begin enters a new connection, in place of an earlier one between the same
// ends if again is set. It returns null for one that goes to its origin.
INLINE struct connection *begin(struct __sk_buff *skb, const struct segment *s, const struct listener *l, const struct target *t, const struct client *key, bool again)
{
	struct connection c = {};
	c.seen = bpf_ktime_get_ns();
	c.dialled = s->dst;
	c.dialled_port = bpf_ntohs(s->tcp.dst);
	c.gateway = s->ipv6 ? t->v6 : t->v4;
	c.first_seq = s->tcp.seq;
	c.lan = t->lan;
	if (again)
		bpf_map_delete_elem(&connections, key);
	if (!(c.gateway.word[0] | c.gateway.word[3]) || !may_steer(skb, s, l, t))
		return 0;
	// A killed process loses its socket before its heartbeat is stale.
	__u32 state = socket_state(skb, s, &c.gateway, l->port);
	if (state != BPF_TCP_LISTEN && !(again && state == BPF_TCP_TIME_WAIT))
		return 0;
	if (bpf_map_update_elem(&connections, key, &c, BPF_NOEXIST))
		return 0;
	return bpf_map_lookup_elem(&connections, key);
}

INLINE void note(struct connection *c, __u8 flags, bool *sender_done)
{
	c->seen = bpf_ktime_get_ns();
	if (flags & FIN)
		*sender_done = true;
	if (flags & RST)
		c->client_done = c->gateway_done = true;
}

SEC("tc")
int slwcache_steer(struct __sk_buff *skb)
{
	struct segment s = {};
	if (!find_segment(skb, &s) || !is_steered(s.tcp.dst))
		return PASS;
	const struct listener *l = the_listener();
	const struct target *t = target_of(skb);
	struct client key = {s.src, bpf_ntohs(s.tcp.src)};
	struct connection *c = bpf_map_lookup_elem(&connections, &key);
	if (!l || !t || (c && (c->lan != t->lan || c->dialled_port != bpf_ntohs(s.tcp.dst) || !same_address(&c->dialled, &s.dst))))
		return PASS;

	bool syn = (s.tcp.flags & (SYN | ACK | RST | FIN)) == SYN;
	if (syn && (!c || c->first_seq != s.tcp.seq))
		c = begin(skb, &s, l, t, &key, c);
	else if (syn && !c->answered)
		c->given_up = true; // a firewall, a full backlog or no route back
	if (!c || c->given_up)
		return PASS;

	if (!syn && c->answered)
		c->open = true;
	note(c, s.tcp.flags, &c->client_done);
	if (t->bridged && bpf_skb_store_bytes(skb, 0, t->mac, ETH_ALEN, 0))
		return TC_ACT_SHOT;
	return rewrite(skb, &s, DESTINATION, c->gateway, bpf_htons(l->port)) ? PASS : TC_ACT_SHOT;
}

SEC("tc")
int slwcache_reply(struct __sk_buff *skb)
{
	struct segment s = {};
	const struct listener *l = the_listener();
	if (!l || !find_segment(skb, &s) || s.tcp.src != bpf_htons(l->port))
		return PASS;
	struct client key = {s.dst, bpf_ntohs(s.tcp.dst)};
	struct connection *c = bpf_map_lookup_elem(&connections, &key);
	if (!c || c->given_up || !same_address(&c->gateway, &s.src))
		return PASS;

	// Whoever has the client's address on another interface is someone else.
	const struct target *t = target_of(skb);
	if (!t || t->lan != c->lan)
		return TC_ACT_SHOT;

	if (s.tcp.flags & SYN)
		c->answered = true;
	// The refusal is not the origin's. The client's next SYN will go there.
	if (s.tcp.flags & RST && !c->answered)
		return TC_ACT_SHOT;
	note(c, s.tcp.flags, &c->gateway_done);
	return rewrite(skb, &s, SOURCE, c->dialled, bpf_htons(c->dialled_port)) ? PASS : TC_ACT_SHOT;
}
