/* The congestion control that the kernel sees. Each hook calls CUBIC's or Reno's, and turns to the
 * shared layer only for the work that hot.work names.
 *
 * There is no cong_control, on purpose: it would switch off the kernel's rate reduction, pacing
 * rate and restart after idle for a flow's whole life.
 */
#pragma once

#include "../shared/ack.h"
#include "bbr.h"
#include "burst.h"

#define SOCKET ((struct sock *)args[0])

static inline bool uses_cubic(struct sock *sk)
{
	return have_cubic && hot_of(sk)->avoidance != AVOIDANCE_RENO;
}

HOOK(ssctl_init)
{
	struct sock *sk = SOCKET;
	struct tcp_sock *tp = tcp_sk(sk);
	u32 arm = 0;

	if (have_cubic) {
		cubictcp_init(sk);
		silence_hystart(sk);
	}
	if (hot_of(sk)->state) /* older kernels can call init twice */
		return 0;
	if ((tp->snd_cwnd_cnt & ~ARM_MASK) == ARM_TAG) {
		arm = tp->snd_cwnd_cnt & ARM_MASK;
		tp->snd_cwnd_cnt = 0;
	}
	flow_init(sk, arm);
	return 0;
}

/* Also called for listeners and for sockets that never connected, which had no init. */
HOOK(ssctl_release)
{
	if (hot_of(SOCKET)->state)
		flow_close(SOCKET);
	return 0;
}

/* Runs on every ACK, before the kernel looks for loss. */
HOOK(ssctl_acked)
{
	struct sock *sk = SOCKET;
	const struct ack_sample *sample = (const struct ack_sample *)args[1];

	if (hot_of(sk)->work & WORK_BBR && hand_over_to_bbr(sk))
		return 0;
	take_ack(sk, sample);
	if (have_cubic)
		cubictcp_acked(sk, sample);
	return 0;
}

/* In LSS the larger of two steps counts. After congestion avoidance's, ours starts over. */
static __noinline void forget_remainder(struct sock *sk)
{
	struct flow *flow = flow_of(sk);

	if (flow)
		flow->remainder = 0;
}

/* Runs after that, unless the ACK showed congestion. */
HOOK(ssctl_grow)
{
	struct sock *sk = SOCKET;
	struct tcp_sock *tp = tcp_sk(sk);
	struct hot *hot = hot_of(sk);
	/* Without SACK the kernel counts a duplicate ACK after our look at it, and never grows for it. */
	u32 cwnd = tp->snd_cwnd, grown = cwnd + min(hot->grow, (GROWTH - 1) * (u32)args[2]);

	if (!(hot->work & WORK_GROWS)) {
		if (uses_cubic(sk))
			cubictcp_cong_avoid(sk, args[1], args[2]);
		else
			tcp_reno_cong_avoid(sk, args[1], args[2]);
		if (hot->phase != PHASE_LSS)
			return 0;
		if (tp->snd_cwnd > grown)
			forget_remainder(sk);
	}
	if (hot->grow) {
		hot->grow = 0;
		tp->snd_cwnd = max(tp->snd_cwnd, grown);
		tp->snd_cwnd_cnt = 0; /* congestion avoidance's next step starts over */
	}
	return 0;
}

static inline bool send_wakes(struct sock *sk)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	const struct hot *hot = hot_of(sk);

	if (hot->work & WORK_PAUSES && !tp->packets_out && tp->write_seq != tp->snd_nxt)
		return true;
	if (!(hot->work & (WORK_WAKE | WORK_SENDS)))
		return false;
	if (hot->state == STATE_WAITING)
		return hot->restarted || window_wanted(sk, 0);
	return hot->restarted || (hot->loan == LOAN_FIRST && burst_is_over(tp)) ||
	       (hot->loan == LOAN_KEPT && response_wants_window(tp));
}

/* The kernel overwrites the pacing rate at the end of every ACK, and in recovery the window too.
 * This hook is the only one between that and the next transmission, so it has the last word.
 */
static inline void before_send(struct sock *sk)
{
	const struct hot *hot = hot_of(sk);

	if (send_wakes(sk))
		wake(sk, 0, true);
	else if (hot->state == STATE_REDUCING && tcp_sk(sk)->lost_out > tcp_sk(sk)->retrans_out)
		hear_of_last_losses(sk);
	if (hot->rate)
		sk->sk_pacing_rate = socket_rate(sk, hot->rate);
	else if (hot->started_pacing)
		switch_pacing(sk);
	if (hot->state == STATE_REDUCING)
		cut_hold_window(sk);
}

/* A kernel has one of these two, and the loader leaves out the other. */
HOOK(ssctl_send)
{
	struct sock *sk = SOCKET;

	before_send(sk);
	return burst_floor(sk, hot_of(sk)->burst);
}

HOOK(ssctl_burst)
{
	struct sock *sk = SOCKET;

	before_send(sk);
	return burst_size(sk, args[1], hot_of(sk)->burst);
}

/* The kernel does not say why it reduces. The state that it enters next does. */
HOOK(ssctl_ssthresh)
{
	struct sock *sk = SOCKET;
	struct hot *hot = hot_of(sk);

	hot->asked_ssthresh = hot->state && !connecting(sk) && !only_fin_left(sk);
	if (hot->state == STATE_WAITING && !hot->has_flow)
		adopt_current_params(hot);
	return uses_cubic(sk) ? cubictcp_recalc_ssthresh(sk) : tcp_reno_ssthresh(sk);
}

HOOK(ssctl_state)
{
	struct sock *sk = SOCKET;
	const struct hot *hot = hot_of(sk);
	bool ours = hot->state && !connecting(sk);
	u8 ca_state = args[1];

	if (ca_state >= CA_CWR)
		give_hystart_round(sk);
	if (have_cubic) {
		cubictcp_state(sk, ca_state);
		if (!ALGORITHM.hystart || !ours)
			silence_hystart(sk); /* a timeout has reset it */
		else if (ca_state >= CA_CWR && !hot->reason)
			cubic_of(sk)->found = 0; /* ours has found no exit; the kernel's looks */
	}
	if (ours && (ca_state >= CA_CWR || ca_state_of(sk) >= CA_CWR))
		change_ca_state(sk, ca_state);
	return 0;
}

HOOK(ssctl_undo)
{
	struct sock *sk = SOCKET;

	if (hot_of(sk)->undoable || hot_of(sk)->state == STATE_REDUCING)
		undo(sk);
	return tcp_reno_undo_cwnd(sk);
}

HOOK(ssctl_event)
{
	struct sock *sk = SOCKET;
	enum tcp_ca_event event = args[1];

	if (have_cubic && !have_tx_start_hook)
		cubictcp_cwnd_event(sk, event);
	if (!have_tx_start_hook && event == CA_EVENT_TX_START)
		stopwatch_on_tx_start(sk);
	if (event == EVENT_NUMBER(CA_EVENT_CWND_RESTART) && hot_of(sk)->state)
		note_restart(sk);
	return 0;
}

/* Linux 7.1 moves this event, which keeps CUBIC's clock still through idleness, to its own hook. */
HOOK(ssctl_tx_start)
{
	if (have_cubic)
		cubictcp_cwnd_event_tx_start(SOCKET);
	stopwatch_on_tx_start(SOCKET);
	return 0;
}

#if GROWTH > 2
/* The send buffer must hold the next round's window. The kernel's own factor is 2. */
HOOK(ssctl_sndbuf)
{
	return in_slow_start(hot_of(SOCKET)->phase) ? GROWTH : 2;
}
#endif
