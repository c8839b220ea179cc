/* Careful Resume, RFC 9959, around any algorithm: a path that carried a known amount lately is
 * lent half of that at once.
 *
 *   reconnaissance --> unvalidated --> validating --> the algorithm alone
 *                           +---------------+-- congestion --> safe retreat (cut.h)
 *
 * The algorithm sees every ACK until it leaves slow start, and this layer amends its decisions.
 * The loan outlasts such an exit. While it lasts, the flow has the path's record reserved.
 */
#pragma once

#include "../measure/count.h"
#include "paths.h"

#define RESUME_LEAST_WINDOWS 4 /* a record of fewer initial windows would gain nothing */

/* Saves what the flow has measured. A flow that never filled the path only knows a lower bound,
 * which must not replace a better record.
 */
static __noinline void resume_observe(struct sock *sk, const struct flow *flow)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct path seen = {}, *saved;

	if (flow->delivery.bdp < RESUME_LEAST_WINDOWS * flow->initial_cwnd)
		return;
	seen.bytes = (u64)flow->delivery.bdp * tp->mss_cache;
	seen.seen_us = tp->tcp_mstamp;
	seen.min_rtt_us = min_rtt_us_of(tp, flow);

	saved = find_path(sk);
	if (!saved) {
		if (save_path(sk, &seen))
			count(hot_of(sk)->arm, SLOT_FAILURE_PATH_NOT_SAVED);
	} else if (flow->delivery.full || seen.bytes >= saved->bytes ||
		   path_expired(sk, flow, saved->seen_us)) {
		/* In place, to keep another connection's reservation. */
		saved->bytes = seen.bytes;
		saved->seen_us = seen.seen_us;
		saved->min_rtt_us = seen.min_rtt_us;
	}
}

static inline void resume_release(struct sock *sk)
{
	struct path *saved = find_path(sk);

	if (saved)
		saved->in_use = 0;
}

/* Returns the window to jump to, with the record reserved, or 0. */
static u32 resume_reserve(struct sock *sk, const struct flow *flow, const struct signal *ack)
{
	struct path *saved = find_path(sk);
	u64 jump;

	if (!saved)
		return 0;
	if (path_expired(sk, flow, saved->seen_us)) {
		forget_path(sk);
		return 0;
	}
	/* Reaching ssthresh would end slow start, and leave the jump unpaced and unvalidated. */
	jump = min(saved->bytes / ack->mss / 2, min(tcp_sk(sk)->snd_cwnd_clamp, ack->ssthresh - 1));
	jump = min(jump, flow->params.max_jump ?: UNBOUNDED);
	if (!same_path(saved->min_rtt_us, ack->min_rtt_us) || jump <= ack->cwnd ||
	    __sync_val_compare_and_swap(&saved->in_use, 0, 1))
		return 0;
	return jump;
}

/* Overrules the algorithm. An exit is dropped together with the phase that would have followed it. */
static void resume_pace(const struct signal *ack, u32 cwnd, struct decision *decision)
{
	enum phase phase = in_slow_start(decision->phase) ? decision->phase : PHASE_SLOW_START;

	*decision = (struct decision){ .cwnd = cwnd,
				       .pace = PACE_REQUIRED,
				       .rate = rate_of(cwnd, ack->mss, ack->min_rtt_us),
				       .actions = decision->actions,
				       .phase = phase };
}

static __noinline void resume_reconnoitre(struct sock *sk, struct flow *flow,
					  const struct signal *ack, struct decision *decision)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	u32 jump;

	/* All of the first window must be acknowledged in order, however large the algorithm made it. */
	if (decision->phase != PHASE_SLOW_START || decision->leave ||
	    ack->bytes_acked < (u64)flow->initial_cwnd * ack->mss ||
	    (flow->round == 1 && tp->snd_una != flow->round_end))
		return;
	/* A flow that sends nothing after its jump would hold the record until it closes. */
	if (ack->held_back || nothing_queued(tp))
		return;
	flow->may_jump = false;
	jump = resume_reserve(sk, flow, ack);
	if (!jump)
		return;
	hot_of(sk)->loan = LOAN_UNVALIDATED;
	flow->loan = (struct loan){ .since_us = ack->now_us,
				    .end_seq = tp->snd_nxt + 1,
				    .pipe_base = tp->delivered - ack->in_flight };
	decision->actions |= ACTION_RESUME_JUMP;
	resume_pace(ack, jump, decision);
}

/* The segments that are known to fit: what has arrived since the loan, and any flight before it. */
static inline u32 pipe_of(const struct tcp_sock *tp, const struct loan *loan)
{
	return tp->delivered - loan->pipe_base;
}

static __noinline void resume_unvalidated(struct sock *sk, struct flow *flow,
					  const struct signal *ack, struct decision *decision)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	u32 flight = ack->in_flight + ack->delivered;
	u32 unused = max(pipe_of(tp, &flow->loan), flow->initial_cwnd);

	if (flight < ack->cwnd && after(flow->loan.end_seq, tp->snd_una) &&
	    ack->now_us - flow->loan.since_us < ack->min_rtt_us) {
		resume_pace(ack, ack->cwnd, decision);
	} else if (flight > unused) {
		decision->cwnd = flight;
		flow->loan.end_seq = tp->snd_nxt;
		hot_of(sk)->loan = LOAN_VALIDATING;
	} else { /* the jump went unused */
		decision->cwnd = unused;
		resume_release(sk);
		hot_of(sk)->loan = LOAN_NONE;
	}
}
