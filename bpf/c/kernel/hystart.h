/* Takes turns with CUBIC's own HyStart.
 *
 * The hystart control looks for the first exit, and the kernel's HyStart for those of later slow starts.
 * A reduction that is undone, or a pause, changes the turn in the middle of a round, so each goes on
 * from where the other was.
 */
#pragma once

#include "../shared/flow.h"

/* CUBIC runs its own HyStart until this says that the exit has been found. */
static inline void silence_hystart(struct sock *sk)
{
	cubic_of(sk)->found = 1;
}

#ifdef HYSTART_STATE
static __noinline void give_hystart_round(struct sock *sk)
{
	const struct flow *flow = flow_of(sk);
	struct bictcp *cubic = cubic_of(sk);

	if (!have_cubic || !flow || hot_of(sk)->phase != PHASE_SLOW_START)
		return;
	cubic->end_seq = flow->round_end;
	cubic->round_start = flow->state.round_began_us;
	cubic->last_ack = flow->state.round_began_us + flow->state.train_us;
	cubic->curr_rtt = flow->state.round_rtt_us ?: U32_MAX;
	cubic->sample_cnt = min(flow->state.samples, 255);
}

static __noinline void take_hystart_round(struct sock *sk)
{
	const struct bictcp *cubic = cubic_of(sk);
	u64 now_us = tcp_sk(sk)->tcp_mstamp;
	struct flow *flow = flow_of(sk);

	if (!have_cubic)
		return;
	silence_hystart(sk);
	if (!flow)
		return;
	if (after(cubic->end_seq, flow->round_end) && !after(cubic->end_seq, tcp_sk(sk)->snd_nxt))
		flow->round_end = cubic->end_seq;
	flow->state.round_began_us = now_us - ((u32)now_us - cubic->round_start);
	flow->state.train_us = cubic->last_ack - cubic->round_start;
	flow->state.base_rtt_us = cubic->delay_min;
	flow->state.round_rtt_us = cubic->curr_rtt;
	flow->state.samples = cubic->sample_cnt;
}
#else
static inline void give_hystart_round(struct sock *sk)
{
}

static inline void take_hystart_round(struct sock *sk)
{
}
#endif
