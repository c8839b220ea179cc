/* Hands a flow to the kernel's own BBR. */
#pragma once

#include "../shared/settle.h"

/* Set by the loader: where BBR keeps its full_bw_reached bit. The mask is 0 if that is not known. */
const volatile u32 bbr_full_byte = 0;
const volatile u8 bbr_full_mask = 0;
/* Where it keeps its filter of the bandwidth; 0 if that is not known. */
const volatile u32 bbr_rate_byte = 0;
/* Whether its state begins with its minimum RTT. */
const volatile bool bbr_min_rtt_first = false;

#define BBR_RATE_SHIFT	 24 /* its rates are in segments per microsecond, shifted by this */
#define BBR_RATE_SAMPLES 3  /* its filter is this many pairs of a time and a value */

/* BBR would begin its own start-up from our window. On a full path that only overshoots, so it is told
 * to skip it. After a loss that came without a queue the path may be far from full, and BBR should look.
 * So it should after Linux's HyStart, which often leaves before any queue stands. Returns the rate of a full path, or 0.
 */
static inline u32 full_path_rate(struct sock *sk, const struct flow *flow, u32 rtt_us)
{
	struct estimate path = {};
	u64 window;

	if (!bbr_full_mask || hot_of(sk)->reason == REASON_SSTHRESH ||
	    ((flow->congested || ALGORITHM.hystart) && !flow->delivery.full))
		return 0;
	trains_estimate(&flow->trains, rtt_us, &path);
	window = flow->congested ? min(path.bdp, tcp_sk(sk)->prior_cwnd) : path.carried;
	return clamp((window << BBR_RATE_SHIFT) / max(rtt_us, 1), 1, U32_MAX);
}

/* In a recovery BBR's first samples of the rate are low, so it gets ours too. */
static inline void seed_bbr(struct sock *sk, u32 rate)
{
	u8 *state = (u8 *)inet_csk(sk)->icsk_ca_priv;
	u32 full_byte = bbr_full_byte, rate_byte = bbr_rate_byte;

	state[full_byte] |= bbr_full_mask;
	if (rate_byte)
		for (u32 i = 0; i < BBR_RATE_SAMPLES; i++)
			((u32 *)(state + rate_byte))[2 * i + 1] = rate;
}

/* On success our release and BBR's init have run, and the private area is no longer ours. */
static __noinline bool hand_over_to_bbr(struct sock *sk)
{
	u32 arm = hot_of(sk)->arm, min_rtt_us = 0, rate = 0;
	const struct flow *flow = flow_of(sk);
	char name[16] = "bbr";

	/* BBR would take its window and pace from what a recovery has in flight, and could undo nothing.
	 * Under steady loss one recovery follows another, though, so it waits only for the first.
	 */
	if (ca_state_of(sk) == CA_LOSS || hot_of(sk)->first_recovery == FIRST_RECOVERY_NOW ||
	    (ca_state_of(sk) >= CA_CWR && hot_of(sk)->undoable))
		return false;
	if (flow) {
		min_rtt_us = min_rtt_us_of(tcp_sk(sk), flow);
		rate = full_path_rate(sk, flow, min_rtt_us);
	}
	if (SET_CONGESTION(sk, name)) {
		count(arm, SLOT_FAILURE_HANDOVER_REFUSED);
		hot_of(sk)->avoidance = AVOIDANCE_CUBIC;
		settle(sk, flow_of(sk));
		return false;
	}
	count(arm, SLOT_TOTAL_HANDED_OVER);
	/* BBR has copied the kernel's minimum, which may be that of a SYN proxy. */
	if (bbr_min_rtt_first && min_rtt_us)
		*(u32 *)inet_csk(sk)->icsk_ca_priv = min_rtt_us;
	if (rate) {
		seed_bbr(sk, rate);
		count(arm, SLOT_TOTAL_HANDED_OVER_FULL);
	}
	return true;
}
