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
	/* Or one old burst would let a trickle grow the window for ever. */
	flow->largest_flight = 0;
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

static inline void add_to_round(const struct tcp_sock *tp, struct flow *flow, const struct ack *ack)
{
	u32 flight = segments_in_flight(tp) + ack->delivered;

	flow->last_delivered = tp->delivered;
	flow->data_rtt_us = least_rtt(flow->data_rtt_us, ack->rtt_us);
	if (flight > flow->largest_flight)
		flow->largest_flight = flight;
}

/* Returns whether the algorithm calls for a review. */
static inline bool tell_algorithm(struct sock *sk, struct flow *flow, const struct ack *ack)
{
	struct signal signal = {};

	if (!ALGORITHM.on_ack)
		return false;
	read_socket(sk, flow, ack, &signal);
	return ALGORITHM.on_ack(&flow->state, &flow->params, &signal);
}

/* For an ACK that ends a round, a flight or a loan, or reaches a mark. */
static __noinline void look(struct sock *sk, struct flow *flow, struct ack *ack)
{
	const struct tcp_sock *tp = tcp_sk(sk);

	ack->round_start = after(tp->snd_una, flow->round_end);
	if (ack->round_start)
		start_round(sk, flow);
	add_to_round(tp, flow, ack);
	if (hot_of(sk)->work & WORK_ACKS)
		trains_on_any_ack(sk, flow, ack);
	if (hot_of(sk)->state == STATE_STARTUP)
		tell_algorithm(sk, flow, ack);
}

/* For all the others. Returns whether the ACK calls for a review. */
static inline bool add_up(struct sock *sk, struct flow *flow, const struct ack *ack)
{
	add_to_round(tcp_sk(sk), flow, ack);
	trains_on_ack_within_round(sk, flow, ack);
	if (hot_of(sk)->state != STATE_STARTUP)
		return hot_of(sk)->state == STATE_REDUCING;
	return tell_algorithm(sk, flow, ack) || !after(flow->plan.review_at, tcp_sk(sk)->delivered);
}

/* follows says that we saw the previous ACK too, so that the count of deliveries since is this one's. */
static inline void follow_ack(struct sock *sk, const struct ack_sample *sample, bool follows)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct flow *flow = flow_of(sk);
	struct hot *hot = hot_of(sk);
	bool changed = false;
	u64 grow = 0;

	if (flow) {
		struct ack ack = {
			.rtt_us = sample->rtt_us < 0  ? 0 :
				  (u32)sample->rtt_us ?:
							1,
			.delivered =
				follows ? tp->delivered - flow->last_delivered : sample->pkts_acked,
		};
		u32 delivered = ack.delivered;

		changed = !follows || after(tp->snd_una, hot->look_at) || !tp->packets_out;
		if (changed || add_up(sk, flow, &ack)) {
			struct ack seen =
				ack; /* a copy, so that the usual ACK can stay in registers */

			if (changed)
				look(sk, flow, &seen);
			take_stock(sk, flow, seen.rtt_us);
			review(sk, flow, &seen);
			stopwatch_on_ack(sk, flow);
			delivered = seen.delivered;
			changed = true;
		}
		if (hot->state == STATE_STARTUP)
			grow = planned_growth(tp, flow, delivered);
	}
	hot->grow = grow;
	if (tp->snd_cwnd + grow >= tp->snd_ssthresh && !hot->reason) {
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
