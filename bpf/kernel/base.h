// What every other header needs.
#pragma once

#include <stdbool.h>

#include <linux/bpf.h>
#include <linux/pkt_cls.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

// Unlike TC_ACT_OK, this lets the interface's other filters run.
#define PASS TC_ACT_UNSPEC

#define INLINE static __always_inline

// The verifier checks a global function once, however often a loop calls it.
// In return the function must test its pointers for null.
#define GLOBAL __attribute__((noinline))

#define ONCE(x) (*(volatile typeof(x) *)&(x))

// opaque returns x as a value that the compiler knows nothing about, so that
// a bounds check stays on the very register that is then used.
INLINE __u64 opaque(__u64 x)
{
	asm volatile("" : "+r"(x));
	return x;
}

// SIZE is n, which the caller has found to be from 1 to most, in a form whose
// bounds the verifier knows. Before Linux 6.8 it learns none from "n != 0".
#define SIZE(n, most)                                           \
	({                                                      \
		__u64 size = (n);                               \
		asm volatile("if %0 <= %1 goto +1; %0 = %1;"    \
			     "if %0 >= 1 goto +1; %0 = 1"       \
			     : "+r"(size)                       \
			     : "i"(most));                      \
		size;                                           \
	})
