/* What every ACK costs while we follow a flow: it is added to the sums, and grows the window by the
 * plan. Only a few in each round go on to a review.
 */
#pragma once

#include "machine.h"

static inline void start_round(struct sock *sk, struct flow *flow)
{
	u32 flight = flow->largest_flight, peak = flow->peak_flight;

	flow->round++;
	flow->round_end = tcp_sk(sk)->snd_nxt;
	flow->largest_flight =
		0; /* or one old burst would let a trickle grow the window for ever */
	if (flight > peak + peak / 4 || flight >= tcp_sk(sk)->snd_cwnd) {
		flow->peak_flight = min(flight, U16_MAX);
		flow->steady_rounds = 0;
	}
	flow->steady_rounds += flow->steady_rounds < STEADY_ROUNDS;
}

/* Learns what the path has carried, for Careful Resume's records and for the verdict. */
static __noinline void take_stock(struct sock *sk, struct flow *flow, u32 rtt_us)
{
	const struct hot *hot = hot_of(sk);

	if (!delivery_interval_ends(sk, flow, rtt_us))
		return;
	if (flow->params.resume && !jumping(hot) && hot->phase != PHASE_RETREAT)
		resume_observe(sk, flow);
	watch_on_interval(sk, flow);
}

static inline bool algorithm_wants_review(struct sock *sk, struct flow *flow, const struct ack *ack)
{
	struct signal signal = {};

	if (!ALGORITHM.on_ack)
		return false;
	read_socket(sk, flow, ack, &signal);
	return ALGORITHM.on_ack(&flow->state, &flow->params, &signal);
}

/* Returns whether the ACK calls for a review. */
static inline bool add_up(struct sock *sk, struct flow *flow, struct ack *ack)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	const struct hot *hot = hot_of(sk);

	flow->last_delivered = tp->delivered;
	flow->data_rtt_us = least_rtt(flow->data_rtt_us, ack->rtt_us);
	if (after(tp->snd_una, flow->round_end)) {
		ack->round_start = true;
		start_round(sk, flow);
	}
	flow->largest_flight = max(flow->largest_flight, segments_in_flight(tp) + ack->delivered);
	if (!(hot->work & WORK_ACKS))
		return true;

	trains_on_ack(sk, flow, ack);
	if (hot->state == STATE_STARTUP &&
	    (algorithm_wants_review(sk, flow, ack) || !after(flow->plan.review_at, tp->delivered)))
		return true;
	return ack->round_start || !tp->packets_out || hot->state == STATE_REDUCING ||
	       loan_repaid(sk, flow);
}

/* follows says that we saw the previous ACK too, so that the count of deliveries since is this one's. */
static inline void follow_ack(struct sock *sk, const struct ack_sample *sample, bool follows)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct flow *flow = flow_of(sk);
	struct hot *hot = hot_of(sk);
	struct ack ack = { .rtt_us = sample->rtt_us < 0 ? 0 : max(sample->rtt_us, 1) };
	bool changed = false;

	hot->grow = 0;
	if (flow) {
		ack.delivered = follows ? tp->delivered - flow->last_delivered : sample->pkts_acked;
		changed = add_up(sk, flow, &ack);
		if (changed) {
			take_stock(sk, flow, ack.rtt_us);
			review(sk, flow, &ack);
		}
		if (after(tp->snd_una, hot->look_at)) {
			stopwatch_on_ack(sk, flow);
			changed = true;
		}
		if (hot->state == STATE_STARTUP)
			hot->grow = planned_growth(tp, flow, ack.delivered);
	}
	if ((u64)tp->snd_cwnd + hot->grow >= tp->snd_ssthresh && !hot->reason) {
		reach_ssthresh(sk, flow);
		changed = true;
	}
	if (changed)
		settle(sk, flow);
}

/* Before the kernel looks for loss. */
static inline void take_ack(struct sock *sk, const struct ack_sample *sample)
{
	const struct hot *hot = hot_of(sk);
	bool follows = hot->work & WORK_ACKS;

	if (hot->work & WORK_WAKE) {
		if (ALGORITHM.learns && hot->fresh)
			time_first_segments(sk, sample);
		if (hot->state != STATE_WAITING || hot->restarted ||
		    window_wanted(sk, sample->pkts_acked))
			wake(sk, sample->pkts_acked, false);
	}
	if (hot->work & WORK_ACKS ||
	    (hot->work & WORK_LOOKS &&
	     (after(tcp_sk(sk)->snd_una, hot->look_at) || outgrows_rest(sk, sample->pkts_acked))))
		follow_ack(sk, sample, follows);
}
