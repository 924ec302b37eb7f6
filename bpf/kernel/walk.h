// Reading the messages of a PPSPP datagram (RFC 7574, section 8).
#pragma once

#include "scratch.h"

enum addressing { BINS_32, BYTES_64, CHUNKS_32, BINS_64, CHUNKS_64 };

#define TIME_LEN 8

// A wider REQUEST in an unknown flow is taken for some other protocol.
#define MAX_GUESSED_WIDTH 4096

enum walk {
	WALK_MORE,   // of a whole walk: over MAX_MESSAGES
	WALK_DONE,
	WALK_FAILED, // also for a HANDSHAKE, which is the engine's business
};

INLINE __u64 read_32(const __u8 *b)
{
	return (__u32)b[0] << 24 | b[1] << 16 | b[2] << 8 | b[3];
}

INLINE __u64 read_64(const __u8 *b)
{
	return read_32(b) << 32 | read_32(b + 4);
}

// read_spec returns the size of a chunk specification, or 0 if it is invalid.
INLINE __u32 read_spec(const __u8 *b, __u8 addressing, __u64 *first, __u64 *last)
{
	if (addressing == CHUNKS_32) {
		*first = read_32(b);
		*last = read_32(b + 4);
		return *first <= *last ? 8 : 0;
	}
	if (addressing == CHUNKS_64 || addressing == BYTES_64) {
		*first = read_64(b);
		*last = read_64(b + 8);
		return *first <= *last ? 16 : 0;
	}
	bool wide = addressing == BINS_64;
	__u64 bin = wide ? read_64(b) : read_32(b);
	if (addressing > CHUNKS_64 || bin == (wide ? ~0ull : ~0u))
		return 0;
	__u64 width = (bin + 1) & ~bin;
	*first = (bin + 1 - width) / 2;
	*last = *first + width - 1;
	return wide ? 8 : 4;
}

// plain_size returns the size of a message without a chunk specification, or 0.
INLINE __u32 plain_size(const __u8 *m)
{
	switch (m[0]) {
	case PEX_REQ:
	case CHOKE:
	case UNCHOKE:
		return 1;
	case PEX_RES_V4:
		return 7;
	case PEX_RES_V6:
		return 19;
	case PEX_RES_CERT:
		return 3 + (m[1] << 8 | m[2]);
	}
	return 0;
}

// body_size returns what follows a chunk specification, DATA's content aside,
// or -1 if that is not known.
INLINE int body_size(__u8 type, const struct flow *f)
{
	switch (type) {
	case HAVE:
	case REQUEST:
	case CANCEL:
		return 0;
	case ACK:
		return TIME_LEN;
	case DATA:
		return f->cookie ? TIME_LEN : -1;
	case INTEGRITY:
		return f->hash_size ? f->hash_size : -1;
	case SIGNED_INTEGRITY:
		return f->sig_size ? TIME_LEN + f->sig_size : -1;
	}
	return -1;
}

// content_size returns how many of the bytes left are the content of a DATA
// with that many chunks after its first, or 0 if they are too few.
INLINE __u32 content_size(const struct flow *f, __u64 more, __u32 left)
{
	__u64 unit = f->addressing == BYTES_64 ? 1 : f->chunk_size;
	if (!unit)
		return left;
	if (more >= left || more * unit >= left)
		return 0;
	return (more + 1) * unit < left ? (more + 1) * unit : left;
}

// walk_message may look past the datagram's end, but then the message's size
// reaches past it too, and it fails.
GLOBAL int walk_message(struct scratch *s)
{
	if (!s)
		return WALK_FAILED;
	struct progress *g = &s->progress;
	__u64 at = opaque(g->at);
	if (at >= MAX_SAVED)
		return WALK_FAILED;
	const __u8 *m = s->frame + at;

	__u64 first = 0, last = 0;
	__u32 size = plain_size(m);
	if (!size) {
		int body = body_size(m[0], &s->flow);
		__u32 spec = read_spec(m + 1, s->flow.addressing, &first, &last);
		if (body < 0 || !spec)
			return WALK_FAILED;
		size = 1 + spec + body;
	}
	g->at += size;
	if (g->at > g->end)
		return WALK_FAILED;

	g->mixed |= m[0] != REQUEST;
	if (m[0] == DATA) {
		__u32 content = content_size(&s->flow, last - first, g->end - g->at);
		if (!content)
			return WALK_FAILED;
		g->at += content;
	} else if (m[0] == REQUEST) {
		__u64 n = opaque(g->requests);
		if (n >= MAX_MESSAGES || (!s->flow.cookie && last - first >= MAX_GUESSED_WIDTH))
			return WALK_FAILED;
		s->request[n] = (struct request){.next = first, .last = last, .at = at};
		g->requests++;
	}
	return g->at == g->end ? WALK_DONE : WALK_MORE;
}

// walk lists the REQUESTs of the saved frame's first datagram.
GLOBAL int walk(struct scratch *s)
{
	if (!s)
		return WALK_FAILED;
	const struct packet *p = &s->packet;
	s->progress.at = p->payload_at + ID_LEN;
	s->progress.end = p->payload_at + (p->segment_size ? p->segment_size : p->payload_len);
	if (s->progress.at == s->progress.end)
		return WALK_DONE;
	for (int i = 0; i < MAX_MESSAGES; i++) {
		int step = walk_message(s);
		if (step != WALK_MORE)
			return step;
	}
	return WALK_MORE;
}
