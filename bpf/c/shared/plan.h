/* Turns a decision into a plan, and grows the window by it. */
#pragma once

#include "../measure/count.h"
#include "pacing.h"

#define REVIEW_PARTS 4
#define REVIEW_LEAST 4 /* segments */
#define FAR_AHEAD    (1u << 30)

static inline void review_next_ack(const struct tcp_sock *tp, struct plan *plan)
{
	plan->review_at = tp->delivered;
}

/* A plan goes stale as the window grows, and sooner near its ceiling while there is data to send. */
static inline u32 plan_lasts(const struct tcp_sock *tp, u32 ceiling)
{
	u32 way = tp->snd_cwnd;

	if (ceiling > tp->snd_cwnd && !nothing_queued(tp))
		way = clamp(ceiling - tp->snd_cwnd, way / REVIEW_PARTS, way);
	return max(way / REVIEW_PARTS, REVIEW_LEAST);
}

static inline void adopt_plan(struct sock *sk, struct flow *flow, const struct signal *ack,
			      const struct decision *decision)
{
	struct tcp_sock *tp = tcp_sk(sk);
	struct plan *plan = &flow->plan;
	u32 ahead = FAR_AHEAD;

	if (decision->actions)
		count_actions(hot_of(sk)->arm, decision->actions);
	if (decision->cwnd)
		tp->snd_cwnd = clamp(decision->cwnd, 1,
				     min(tp->snd_cwnd_clamp, max(tp->snd_ssthresh, tp->snd_cwnd)));
	if (decision->ssthresh)
		tp->snd_ssthresh = max(decision->ssthresh, 2);
	if (decision->plateau)
		set_plateau(sk, decision->plateau);

	/* Careful Resume speaks of every ACK. */
	if (decision->phase != plan->phase || flow->may_jump ||
	    hot_of(sk)->loan == LOAN_UNVALIDATED)
		ahead = 0;
	else if (decision->ceiling || (flow->params.pacing && !nothing_queued(tp)))
		ahead = plan_lasts(tp, decision->ceiling);
	plan->review_at = tp->delivered + ahead;
	plan->gain = decision->gain;
	plan->counted = min(decision->counted ?: U16_MAX, U16_MAX);
	plan->ceiling = decision->ceiling ?: UNBOUNDED;
	plan->rate = decided_rate(sk, flow, ack, decision);
	plan->burst = min(decision->burst, U8_MAX);
	plan->phase = decision->phase;
}

/* A window stays within one round's growth of the round's largest flight. Linux's own test assumes
 * doubling, and is asked before the ACK, which may then add all that it acknowledges. Only CSS is meant to
 * grow by less than that.
 */
static inline u64 usable_window(const struct tcp_sock *tp, const struct flow *flow,
				u64 linux_window)
{
	u64 flight = flow->largest_flight;

	if (ALGORITHM.control)
		return window_limited(tp) ? linux_window : 0;
	if (flow->plan.phase == PHASE_CSS)
		return flight + 1 + flight * flow->plan.gain / SEGMENT;
	return GROWTH * flight < linux_window && window_limited(tp) ? linux_window :
								      GROWTH * flight;
}

/* Whole segments of growth for an ACK. */
static inline u32 planned_growth(const struct tcp_sock *tp, struct flow *flow, u32 delivered)
{
	const struct plan *plan = &flow->plan;
	u64 total = flow->remainder + min(delivered, plan->counted) * plan->gain;
	u64 cwnd = tp->snd_cwnd, whole = total / SEGMENT, most;

	flow->remainder = total - whole * SEGMENT;
	most = min(usable_window(tp, flow, cwnd + delivered),
		   min(plan->ceiling, tp->snd_cwnd_clamp));
	return min(cwnd + whole <= most ? whole : minus(most, cwnd), U16_MAX);
}
