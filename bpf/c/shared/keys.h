/* The keys under which connections find what earlier ones have seen of their path. */
#pragma once

#include "../base.h"

#include <bpf/bpf_endian.h>

struct path_key {
	u64 netns_cookie;
	struct address destination;
	u32 device; /* that the socket is bound to, as every socket in a VRF is; 0 for none */
	u32 _padding;
};

/* A NAT64 gateway shows all of its IPv4 clients under one IPv6 prefix, of 32, 40, 48, 56, 64 or 96 bits. */
struct nat64 {
	u32 prefix[3], mask[3];
	u32 bits;
};

/* Set by the loader, so the verifier drops the code for those that are not used. tables.go has the same limit. */
#define MAX_NAT64 4
const volatile struct nat64 nat64_prefixes[MAX_NAT64] = {};
const volatile u32 nat64_count = 0;

/* Returns the length of the NAT64 prefix that an address is in, or 0. */
static inline u32 nat64_bits(const u32 *words)
{
#pragma unroll
	for (u32 i = 0; i < MAX_NAT64 && i < nat64_count; i++) {
		const volatile struct nat64 *known = &nat64_prefixes[i];

		if (words[0] == known->prefix[0] &&
		    (words[1] & known->mask[1]) == known->prefix[1] &&
		    (words[2] & known->mask[2]) == known->prefix[2])
			return known->bits;
	}
	/* 64:ff9b::/96 of RFC 6052, and the prefixes that networks take from RFC 8215's 64:ff9b:1::/48. */
	return words[0] == bpf_htonl(0x0064ff9b) && !(words[1] & bpf_htonl(0xfffe0000)) ? 96 : 0;
}

/* RFC 6052, section 2.2: the IPv4 address follows the prefix, and skips bits 64 to 71. */
static inline u32 embedded_ipv4(const u32 *words, u32 bits)
{
	u32 beyond_64 = bpf_ntohl(words[2]) << 8 | bpf_ntohl(words[3]) >> 24;

	if (bits == 96)
		return words[3];
	return bpf_htonl((u32)(((u64)bpf_ntohl(words[1]) << 32 | beyond_64) >> (64 - bits)));
}

/* Puts the client's own IPv4 address in the place of one that a NAT64 gateway has made of it. */
static inline void undo_nat64(struct address *address)
{
	u32 *words = (u32 *)address->bytes;
	u32 bits = nat64_bits(words);

	if (!bits)
		return;
	words[3] = embedded_ipv4(words, bits);
	words[2] = bpf_htonl(0xffff);
	words[0] = words[1] = 0;
}

/* Turns the key of a destination into that of its /24 or /48. */
static inline void widen_to_prefix(struct path_key *key)
{
	u32 *words = (u32 *)key->destination.bytes;

	if (!(words[0] | words[1]) && words[2] == bpf_htonl(0xffff)) {
		words[3] &= bpf_htonl(0xffffff00);
	} else {
		words[1] &= bpf_htonl(0xffff0000);
		words[2] = words[3] = 0;
	}
}
