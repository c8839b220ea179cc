/* Judges an exit by its window over the path's BDP.
 *
 * What the path has carried is a lower bound of the BDP, and the BDP itself once a queue has stood.
 * Trains of ACKs can show that the path is larger than anything that the flow tried.
 */
#pragma once

#include "../shared/delivery.h"
#include "../shared/trains.h"
#include "report.h"

#define RATIO_ONE	64
#define RATIO_EARLY	48
#define RATIO_OVERSHOOT 128

__noinline int count_verdict(u32 arm, u32 reason, u32 verdict)
{
	struct tally tally = tally_of(arm);

	tally_add(tally, SLOT_VERDICT + verdict, 1);
	tally_add(tally, SLOT_OUTCOME + (reason - 1) * VERDICT_UNKNOWN + verdict - 1, 1);
	return 0;
}

/* After a loss the flow may never again send a train as telling as the one before its exit. Noise can
 * shorten a train, so half of its lower bound is taken for sure.
 */
static __noinline void watch_exit(struct sock *sk, struct flow *flow, u32 cwnd)
{
	struct signal last = { .mss = tcp_sk(sk)->mss_cache,
			       .min_rtt_us = min_rtt_us_of(tcp_sk(sk), flow) };
	struct watch *watch = &flow->watch;

	trains_estimate(&flow->trains, last.min_rtt_us, &last.path);
	watch->bdp = flow->delivery.bdp;
	if (last.path.least != UNBOUNDED && !may_be_token_bucket(&last))
		watch->bdp = max(watch->bdp, last.path.least / 2);
	watch->exit_cwnd = cwnd;
	watch->verdict = 0;
	watch->pending = true;
}

/* Many losses say that the train had only passed a policer's bucket. */
static inline void watch_update_bdp(const struct tcp_sock *tp, struct flow *flow)
{
	bool refuted = lost_heavily(tp) ||
		       (flow->delivery.intervals <= INTERVALS_LEAST && lost_many(tp, flow));

	flow->watch.bdp = max(refuted ? 0 : flow->watch.bdp, flow->delivery.bdp);
}

static __noinline void give_verdict(struct sock *sk, struct flow *flow)
{
	const struct delivery *delivery = &flow->delivery;
	struct watch *watch = &flow->watch;
	u32 arm = hot_of(sk)->arm;
	struct estimate path = {};
	bool known;
	u64 ratio;

	trains_estimate(&flow->trains, min_rtt_us_of(tcp_sk(sk), flow), &path);
	known = delivery->full && delivery->intervals >= INTERVALS_LEAST;
	watch_update_bdp(tcp_sk(sk), flow);
	if (!known && path.bdp != UNBOUNDED) {
		watch->bdp = max(watch->bdp, path.bdp);
		known = true;
	}
	ratio = ((u64)watch->exit_cwnd * RATIO_ONE + watch->bdp - 1) / max(watch->bdp, 1);

	if (watch->bdp && ratio <= RATIO_EARLY)
		watch->verdict = VERDICT_EARLY;
	else if (watch->bdp && known)
		watch->verdict = ratio > RATIO_OVERSHOOT ? VERDICT_OVERSHOOT : VERDICT_ON_TIME;
	else
		watch->verdict = VERDICT_UNKNOWN;
	watch->pending = false;

	count_verdict(arm, flow->shown.reason, watch->verdict);
	if (watch->verdict == VERDICT_OVERSHOOT && flow->congested && tcp_sk(sk)->bytes_retrans)
		count(arm, SLOT_TOTAL_LOSSY_OVERSHOOTS);
	if (watch->verdict != VERDICT_UNKNOWN)
		observe(arm, SLOT_HISTOGRAM_EXIT_OVER_BDP, ratio);
}

static inline void watch_on_interval(struct sock *sk, struct flow *flow)
{
	watch_update_bdp(tcp_sk(sk), flow);
	if (!flow->watch.pending || !delivery_settled(&flow->delivery))
		return;
	give_verdict(sk, flow);
	trace(sk, EVENT_VERDICT);
}
