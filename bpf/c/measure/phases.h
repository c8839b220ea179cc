/* Counts flows, their phases and their exits. An exit and a return are read off the change of phase,
 * so each is counted once however it came about. Nothing in this folder steers a flow.
 */
#pragma once

#include "verdict.h"

static inline void count_start(struct sock *sk)
{
	struct tally tally = tally_of(hot_of(sk)->arm);

	tally_add(tally, SLOT_TOTAL_FLOWS_STARTED, 1);
	tally_add(tally, SLOT_LIVE + PHASE_WAITING, 1);
	trace(sk, EVENT_START);
}

static inline u32 exit_window(const struct tcp_sock *tp, u8 reason)
{
	if (reason == REASON_LOSS || reason == REASON_ECN || reason == REASON_TIMEOUT)
		return tp->prior_cwnd;
	return reason == REASON_SSTHRESH ? max(tp->snd_cwnd, tp->snd_ssthresh) : tp->snd_ssthresh;
}

/* flow is NULL for one that had not begun, and such an exit cannot be judged. */
static __noinline void count_exit(struct sock *sk, struct flow *flow)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	const struct hot *hot = hot_of(sk);
	u32 arm = hot->arm, cwnd = exit_window(tp, hot->reason);
	u32 min_rtt_us = flow ? min_rtt_us_of(tp, flow) : kernel_min_rtt_us(tp);

	count(arm, SLOT_EXIT + hot->reason);
	observe(arm, SLOT_HISTOGRAM_EXIT_WINDOW, cwnd);
	observe(arm, SLOT_HISTOGRAM_SLOW_START_TIME, flow ? tp->tcp_mstamp - flow->began_us : 0);
	observe(arm, SLOT_HISTOGRAM_SLOW_START_ROUNDS, flow ? flow->round : 0);
	if (min_rtt_us)
		observe(arm, SLOT_HISTOGRAM_MIN_RTT, min_rtt_us);
	if (flow)
		watch_exit(sk, flow, cwnd);
	else
		count_verdict(arm, hot->reason, VERDICT_UNKNOWN);
}

__noinline int count_live(u32 arm, u32 was, u32 phase)
{
	struct tally tally = tally_of(arm);

	tally_add(tally, SLOT_LIVE + was, -1);
	tally_add(tally, SLOT_LIVE + phase, 1);
	return 0;
}

/* The flow has just left the phase was. Returns the event to trace. */
static __noinline u8 count_phase(struct sock *sk, struct flow *flow, u8 was)
{
	const struct hot *hot = hot_of(sk);
	u8 event = EVENT_PHASE;

	count_live(hot->arm, was, hot->phase);
	if (in_slow_start(was) && !in_slow_start(hot->phase)) {
		count_exit(sk, was == PHASE_WAITING ? NULL : flow);
		event = EVENT_EXIT;
	} else if (!in_slow_start(was) && in_slow_start(hot->phase)) {
		if (flow && flow->watch.pending)
			give_verdict(sk, flow);
		count(hot->arm, SLOT_TOTAL_FLOWS_RESUMED);
		event = EVENT_RESUME;
	}
	if (flow)
		flow->shown = (struct shown){ hot->arm, hot->phase, hot->reason };
	return event;
}

/* The kernel is about to enter ca_state. BBR may take over within a recovery. */
static inline void watch_first_recovery(struct sock *sk, u8 ca_state)
{
	struct hot *hot = hot_of(sk);

	if (hot->first_recovery == FIRST_RECOVERY_AHEAD && ca_state > CA_CWR &&
	    !only_fin_left(sk)) {
		hot->first_recovery = FIRST_RECOVERY_NOW;
	} else if (hot->first_recovery == FIRST_RECOVERY_NOW && ca_state < CA_CWR) {
		hot->first_recovery = FIRST_RECOVERY_OVER;
		if (hot->avoidance != AVOIDANCE_BBR)
			observe(hot->arm, SLOT_HISTOGRAM_FIRST_RECOVERY, tcp_sk(sk)->bytes_retrans);
	}
}

static inline void count_close(struct sock *sk, struct flow *flow)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	const struct hot *hot = hot_of(sk);
	u64 again = tp->total_retrans;
	struct tally tally;

	if (flow) {
		if (flow->watch.pending)
			give_verdict(sk, flow);
		flow->shown.phase = 0;
	}
	watch_first_recovery(sk, CA_OPEN);

	tally = tally_of(hot->arm);
	if (in_slow_start(hot->phase))
		tally_add(tally, SLOT_TOTAL_CLOSED_IN_SLOW_START, 1);
	tally_add(tally, SLOT_LIVE + hot->phase, -1);
	tally_add(tally, SLOT_TOTAL_FLOWS_CLOSED, 1);
	tally_add(tally, SLOT_TOTAL_SENT_BYTES, tp->bytes_sent);
	if (again && tp->bytes_retrans) { /* a SYN or a FIN alone is no data */
		tally_add(tally, SLOT_TOTAL_RETRANSMITTING_FLOWS, 1);
		tally_add(tally, SLOT_TOTAL_RETRANSMITTED_BYTES, tp->bytes_retrans);
		tally_add(tally, SLOT_TOTAL_RETRANSMITTED_SEGMENTS, again);
		tally_add(tally, SLOT_TOTAL_RETRANSMITTED_SEGMENTS_SQUARED, again * again);
	}
	trace(sk, EVENT_CLOSE);
}
