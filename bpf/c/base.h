/* Integer types and arithmetic for every other file. */
#pragma once

#include <stdbool.h>

#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

/* A call would force a struct that is passed onto the stack, with all the fields that nobody reads. */
#define inline inline __attribute__((always_inline))

typedef __u8 u8;
typedef __u16 u16;
typedef __u32 u32;
typedef __u64 u64;
typedef __s32 s32;

#define U8_MAX	      0xff
#define U16_MAX	      0xffff
#define U32_MAX	      0xffffffffu
#define USEC_PER_SEC  1000000ull
#define USEC_PER_MSEC 1000
#define PERMILLE      1000 /* 1.0 in a ratio */

/* An IPv6 address, or an IPv4 address mapped into one. */
struct address {
	u8 bytes[16];
} __attribute__((aligned(4)));

/* A policy tells the congestion control it hands a flow to which trial arm the flow is in. The kernel
 * wipes the private area on the way, so the arm travels in snd_cwnd_cnt, under a tag that no real count
 * reaches. Both inits run under one hold of the socket's lock, and both zero the field again.
 */
#define ARM_TAG	 0xa5000000u
#define ARM_MASK 0x00ffffffu

static inline u64 min(u64 a, u64 b)
{
	return a < b ? a : b;
}

static inline u64 max(u64 a, u64 b)
{
	return a > b ? a : b;
}

/* If the bounds cross, the lower one wins. */
static inline u64 clamp(u64 value, u64 least, u64 most)
{
	return max(least, min(value, most));
}

/* a - b, stopping at 0. */
static inline u64 minus(u64 a, u64 b)
{
	return a > b ? a - b : 0;
}

/* For sequence numbers and counts, which wrap. */
static inline bool after(u32 a, u32 b)
{
	return (s32)(a - b) > 0;
}

static inline u32 earlier(u32 a, u32 b)
{
	return after(a, b) ? b : a;
}
