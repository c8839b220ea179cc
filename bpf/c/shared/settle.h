/* Derives from a flow's state, plan, loan and cut all that follows from them: the phase that is
 * reported, the pace, and which hooks have work. Every event that may have changed one ends here.
 */
#pragma once

#include "../measure/phases.h"
#include "../measure/stopwatch.h"
#include "cut.h"
#include "loan.h"

static inline u8 phase_of(const struct hot *hot, const struct flow *flow)
{
	if (hot->state == STATE_WAITING)
		return PHASE_WAITING;
	if (hot->state == STATE_DONE)
		return PHASE_AVOIDANCE;
	if (!flow)
		return PHASE_SLOW_START;
	if (hot->state == STATE_REDUCING)
		return flow->cut.retreat ? PHASE_RETREAT : PHASE_RECOVERY;
	if (jumping(hot) && !hot->reason)
		return hot->loan == LOAN_UNVALIDATED ? PHASE_UNVALIDATED : PHASE_VALIDATING;
	return flow->plan.phase;
}

static inline u32 pace_of(struct sock *sk, const struct flow *flow)
{
	const struct hot *hot = hot_of(sk);

	if (hot->state == STATE_REDUCING)
		return cut_rate(tcp_sk(sk), flow);
	if (hot->loan && flow->loan.rate)
		return flow->loan.rate;
	if (hot->state == STATE_STARTUP && !hot->reason && hot->loan != LOAN_KEPT)
		return flow->plan.rate;
	return hot->state == STATE_DONE && flow->policed ? even_rate(tcp_sk(sk), flow) : 0;
}

static inline u8 burst_of(struct sock *sk, const struct flow *flow)
{
	const struct hot *hot = hot_of(sk);

	if (!hot->rate || hot->state != STATE_STARTUP || hot->loan > LOAN_FIRST)
		return 0;
	return even_burst(sk, hot->rate, hot->loan ? tcp_sk(sk)->snd_cwnd : flow->plan.burst);
}

/* Outside start-up, each round matters only to these. */
static inline bool follows_rounds(const struct hot *hot, const struct flow *flow)
{
	return flow->params.resume ||
	       (hot->state == STATE_DONE &&
		(flow->watch.pending || flow->policed || may_start_again(flow)));
}

static inline u8 work_of(struct sock *sk, const struct flow *flow)
{
	const struct hot *hot = hot_of(sk);
	u8 work = 0;

	if (hot->state == STATE_STARTUP || hot->state == STATE_REDUCING || hot->loan >= LOAN_PACED)
		work |= WORK_ACKS;
	else if (hot->state == STATE_RESTING || follows_rounds(hot, flow) || stopwatch_runs(flow))
		work |= hot->state == STATE_WAITING ? 0 : WORK_LOOKS;

	/* Linux grows the window for a control, unless there may be a jump to hold. In LSS both do. */
	if (hot->state != STATE_WAITING && hot->state != STATE_DONE && hot->phase != PHASE_LSS &&
	    (!ALGORITHM.control || flow->params.resume))
		work |= WORK_GROWS;

	if (hot->loan == LOAN_FIRST)
		work |= WORK_WAKE;
	if (hot->loan == LOAN_KEPT)
		work |= WORK_SENDS;
	if (hot->state == STATE_REDUCING && flow->cut.holds && hot->rate)
		work |= WORK_HOLDS;
	if (!hot->loan && keeps_window(sk, flow))
		work |= WORK_PAUSES;
	return work;
}

static inline void schedule_looks(struct sock *sk, const struct flow *flow)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct hot *hot = hot_of(sk);
	u32 peak = flow->peak_flight;
	/* No round follows a response's last one. */
	u32 round_end = flow->round_end - (flow->round_end == tp->write_seq);
	u32 look_at = tp->snd_una + stopwatch_slack(tp, flow);

	if (hot->work & WORK_ACKS || follows_rounds(hot, flow))
		look_at = earlier(look_at, round_end);
	if (awaits_repayment(hot))
		look_at = earlier(look_at, flow->loan.end_seq - 1);
	hot->look_at = look_at;
	hot->wake_flight = hot->state == STATE_RESTING ? clamp(peak + peak / 4, 1, U16_MAX) : 0;
}

/* flow is NULL if the socket has none. The barriers have each step read the socket afresh. Otherwise the
 * verifier carries all that it has learnt from one into the next, and walks every combination.
 */
static __noinline void settle(struct sock *sk, struct flow *flow)
{
	struct hot *hot = hot_of(sk);
	u8 was = hot->phase, event = 0;

	hot->phase = phase_of(hot, flow);
	if (hot->phase != was)
		event = count_phase(sk, flow, was);

	hot->burst = 0;
	if (only_fin_left(sk)) {
		hot->work = hot->rate = 0;
	} else if (flow) {
		if (!(hot->work & WORK_ACKS)) { /* ACKs may have passed unseen */
			flow->last_delivered = tcp_sk(sk)->delivered;
			trains_break(&flow->trains);
		}
		hot->rate = pace_of(sk, flow);
		barrier();
		hot->burst = burst_of(sk, flow);
		barrier();
		hot->work = work_of(sk, flow);
		barrier();
		schedule_looks(sk, flow);
	} else { /* the kernel runs plain slow start, and only its end is left to notice */
		hot->work = hot->state == STATE_STARTUP ? WORK_ACKS : 0;
	}
	barrier();
	if (hot->state == STATE_WAITING || hot->restarted)
		hot->work |= WORK_WAKE;
	/* BBR would not retreat from a loan. */
	if (hot->state == STATE_DONE && hot->avoidance == AVOIDANCE_BBR &&
	    hot->loan != LOAN_PROBATION && !only_fin_left(sk))
		hot->work |= WORK_BBR;
	switch_pacing(sk);
	if (event)
		trace(sk, event);
}

/* What settle would derive for a new connection, which should cost next to nothing. */
static inline void settle_new(struct sock *sk)
{
	hot_of(sk)->phase = PHASE_WAITING;
	hot_of(sk)->work = WORK_WAKE;
	count_start(sk);
}
