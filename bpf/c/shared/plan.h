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

/* Whole segments of growth for an ACK. A window stays within one round's growth of the round's largest
 * flight. Linux's own test assumes doubling, and is asked before the ACK, which may then add all that it
 * acknowledges. Only CSS is meant to grow by less than that.
 */
static inline u32 planned_growth(const struct tcp_sock *tp, struct flow *flow, u32 delivered)
{
	const struct plan *plan = &flow->plan;
	u64 total = flow->remainder + min(delivered, plan->counted) * plan->gain;
	u64 flight = flow->largest_flight, cwnd = tp->snd_cwnd, most = GROWTH * flight;

	if (plan->phase == PHASE_CSS)
		most = flight + 1 + flight * plan->gain / SEGMENT;
	else if (ALGORITHM.control)
		most = window_limited(tp) ? cwnd + delivered : 0;
	else if (most < cwnd + delivered && window_limited(tp))
		most = cwnd + delivered;
	most = min(most, min(plan->ceiling, tp->snd_cwnd_clamp));
	flow->remainder = total % SEGMENT;
	return min(min(total / SEGMENT, minus(most, cwnd)), U16_MAX);
}
