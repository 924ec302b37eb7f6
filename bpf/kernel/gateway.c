// The tc programs of the LAN interface: what happens to each frame.
#include "alone.h"
#include "answer.h"
#include "damage.h"
#include "ring.h"
#include "split.h"
#include "young.h"

// The ages of the heartbeat from which nothing is taken, and nothing is done.
#define ENGINE_LATE_NS 250000000
#define ENGINE_GONE_NS 1000000000

char __license[] SEC("license") = "MIT";

// sight is what both directions first find out about a frame.
struct sight {
	struct packet packet;
	struct flow flow; // without a cookie if unknown
	const struct control *control;
	__u64 now;
	bool may_take;
};

// look finds the datagram and its flow. It is false for a frame that simply passes.
INLINE bool look(struct __sk_buff *skb, struct sight *v, bool from_lan)
{
	const struct packet *p = &v->packet;
	v->control = only_entry(&control);
	if (!v->control || !parse_packet(skb, &v->packet, from_lan))
		return false;
	const struct flow *f = bpf_map_lookup_elem(&flows, &p->key);
	if (f)
		v->flow = *f;
	else
		v->flow.mtu = v->control->mtu;
	return true;
}

// engine_alive must be true before anything is done with a frame. Reading the
// clock is dear, so other traffic never gets here.
INLINE bool engine_alive(struct sight *v)
{
	const struct packet *p = &v->packet;
	__u64 beat = ONCE(v->control->beat);
	v->now = bpf_ktime_get_ns();
	__s64 age = v->now - beat;
	// The engine's packet socket could not send on a longer frame.
	bool fits = p->payload_at - p->ip_at + p->payload_len + p->tags * TAG_LEN <= v->flow.mtu;
	v->may_take = fits && age <= ENGINE_LATE_NS;
	// A beat from the future means that the engine reads another clock.
	return age < ENGINE_GONE_NS && age > -ENGINE_GONE_NS;
}

// looks_like_request guesses at a datagram whose handshake is not known.
INLINE bool looks_like_request(struct __sk_buff *skb, const struct packet *p)
{
	if (p->head[0] <= DATA || !*(__be32 *)p->key.id)
		return false;
	struct scratch *s = save(skb, p, &(struct flow){.addressing = CHUNKS_32});
	return s && walk(s) == WALK_DONE && s->progress.requests;
}

INLINE int from_stranger(struct __sk_buff *skb, struct sight *v)
{
	const struct packet *p = &v->packet;
	bool young = is_young(p), request = looks_like_request(skb, p);
	if (!(young || request) || !engine_alive(v))
		return PASS;
	if (!young)
		return hand_over(skb, p, 0, COPY_QUIETLY);
	if (!request || !v->may_take || p->segment_size || ONCE(v->control->passing) ||
	    left_alone((const __be32 *)p->key.viewer, p->key.ipv6) || left_alone((const __be32 *)p->key.peer, p->key.ipv6))
		return hand_over(skb, p, 0, COPY);
	return hand_over(skb, p, 0, TAKE);
}

// pass_on lets the datagram go to the peer, with its answered REQUESTs cancelled,
// unless they were all that it held.
INLINE int pass_on(struct __sk_buff *skb, struct scratch *s)
{
	if (s->progress.spent) {
		skb->mark = MARK_TO_VIEWER;
		return bpf_redirect(skb->ifindex, 0);
	}
	return !s->progress.changed || restore(skb, s) ? PASS : TC_ACT_SHOT;
}

// serve answers what it can of a walked datagram, and leaves the rest to the
// engine or, failing that, to the peer.
INLINE int serve(struct __sk_buff *skb, const struct sight *v, struct scratch *s)
{
	s->wall_us = (v->now + ONCE(v->control->wall_offset)) / 1000;
	s->buckets = v->control->buckets;
	s->ordered = v->control->ordered;

	// The event takes its place first, ahead of the ACKs for our replies. It is
	// tested for null only once: on a second test, Linux 6.1 sees it leak.
	struct event *e = open_event(skb, &v->packet, v->flow.cookie);
	if (!e) {
		answer(skb, s);
		return pass_on(skb, s);
	}
	answer(skb, s);
	const struct progress *g = &s->progress;
	int verdict = v->may_take && g->cancelled < g->requests ? TC_ACT_SHOT : pass_on(skb, s);
	e->served[0] = g->served[0];
	e->served[1] = g->served[1];
	e->taken = verdict == TC_ACT_SHOT;
	e->searched = true;
	submit_event(e, verdict == TC_ACT_SHOT);
	return verdict;
}

INLINE int from_viewer(struct __sk_buff *skb, const struct sight *v, const bool answering)
{
	const struct packet *p = &v->packet;
	const struct flow *f = &v->flow;
	struct scratch *s = ONCE(v->control->passing) ? 0 : save(skb, p, f);
	if (s && p->segment_size && splittable(p) && split(skb, s))
		return TC_ACT_SHOT;
	if (!s || p->segment_size)
		return hand_over(skb, p, f->cookie, COPY);

	int walked = walk(s);
	if (walked == WALK_FAILED)
		return hand_over(skb, p, f->cookie, COPY);
	if (walked == WALK_DONE && !s->progress.requests)
		return hand_over(skb, p, f->cookie, COPY_QUIETLY);
	if (answering && walked == WALK_DONE && f->mode == MODE_ANSWER && f->addressing != BYTES_64 && !damaged(skb, s))
		return serve(skb, v, s);
	return hand_over(skb, p, f->cookie, v->may_take ? TAKE : COPY);
}

INLINE int ingress(struct __sk_buff *skb, const bool answering)
{
	if (skb->mark == MARK_TO_PEER) {
		skb->mark = 0;
		return PASS;
	}
	if (plainly_other(skb))
		return PASS;
	struct sight v = {};
	if (!look(skb, &v, true))
		return PASS;
	if (!v.flow.cookie)
		return from_stranger(skb, &v);
	return engine_alive(&v) ? from_viewer(skb, &v, answering) : PASS;
}

SEC("tc")
int slwcache_answer(struct __sk_buff *skb)
{
	return ingress(skb, true);
}

// slwcache_divert is the ingress program without the answering code.
SEC("tc")
int slwcache_divert(struct __sk_buff *skb)
{
	return ingress(skb, false);
}

SEC("tc")
int slwcache_egress(struct __sk_buff *skb)
{
	if (skb->mark == MARK_TO_PEER)
		return bpf_redirect(skb->ifindex, BPF_F_INGRESS);
	if (skb->mark == MARK_TO_VIEWER) {
		skb->mark = 0;
		return PASS;
	}
	if (plainly_other(skb))
		return PASS;
	struct sight v = {};
	if (!look(skb, &v, false) || !(v.flow.cookie || is_young(&v.packet)) || !engine_alive(&v))
		return PASS;
	return hand_over(skb, &v.packet, v.flow.cookie, COPY);
}
