/* How many segments the kernel may hand to the device at once. Each function answers one kind of
 * send hook with the kernel's own choice, as under CUBIC, but with at least so many segments.
 */
#pragma once

#include "types.h"

const volatile bool have_autosize = false; /* set by the loader */

/* For min_tso_segs, which the kernel takes as a floor under its choice. Never 0. */
static inline u32 burst_floor(struct sock *sk, u32 least)
{
	u32 usual = net_of(sk)->ipv4.sysctl_tcp_min_tso_segs;

	return usual > least ? usual : least;
}

/* The kernel's choice at a pacing rate, for where it cannot be asked. It is what leaves in about a
 * millisecond, plus the device's largest burst, halved for every so much RTT.
 */
static inline u32 usual_burst_bytes(struct sock *sk, u64 rate)
{
	u32 largest = sk->sk_gso_max_size;
	u32 halvings = tcp_sk(sk)->rtt_min.s[0].v >> net_of(sk)->ipv4.sysctl_tcp_tso_rtt_log;
	u64 paced = rate >> sk->sk_pacing_shift;

	return min(halvings < 32 ? paced + (largest >> halvings) : paced, largest);
}

/* For tso_segs, which the kernel takes as it is. It follows the pacing rate, so set that first. */
static inline u32 burst_size(struct sock *sk, u32 mss, u32 least)
{
	if (have_autosize) /* the BBRv3 patches keep it from us */
		return tcp_tso_autosize(sk, mss, burst_floor(sk, least));
	return max(usual_burst_bytes(sk, sk->sk_pacing_rate) / mss, burst_floor(sk, least));
}
