/* A flow's life, for any algorithm. Only this file changes hot.state.
 *
 *                            +--- RESTING ---+
 *             flights have   ^               |   a larger flight,
 *             stopped growing|               v   or a kept window
 *   init --> WAITING ------> +--- STARTUP ---+ -----------------------------------> DONE
 *               ^    window          |    ^      the algorithm leaves, ssthresh,    | ^ |
 *               |    wanted          |    |      or congestion that needs no cut    | | |
 *               |                    |    +------ the algorithm starts again -------+ | |
 *               |         congestion |                                                | |
 *               |                    +----------> REDUCING --- the cut ends ----------+ |
 *               |                                     ^                                 |
 *               |                                     +-- congestion meets a loan, or --+
 *               |                                         the exit came too late
 *               +--- from any state: the reduction that ended slow start is undone,
 *                    or the kernel has shrunk an idle window that we do not keep
 *
 *   WAITING   the application has not used the window yet, and the kernel is in charge
 *   STARTUP   the window follows the algorithm's plan (plan.h), through slow start and any last phase
 *   RESTING   the application or the receiver holds the flow back, so its ACKs pass unseen
 *   REDUCING  a cut (cut.h) steers the kernel's reduction
 *   DONE      the kernel's CUBIC, Reno or BBR sets the window; we may still lend it, or pace it
 *
 * Beside its state a flow may have a loan (loan.h). hot.reason says whether it has left slow start.
 * Each function that a hook calls ends with settle(), which derives the rest.
 */
#pragma once

#include "../kernel/hystart.h"
#include "params.h"
#include "plan.h"
#include "prefixes.h"
#include "settle.h"

#define STEADY_ROUNDS 8 /* without a larger flight, after which a flow that is held back rests */

/* Global, so that the verifier checks the algorithm once. It wants their pointers tested in return. */
#define DEFINE_ASK(hook)                                                            \
	__noinline int ask_##hook(struct flow *flow, const struct signal *ack,      \
				  struct decision *decision)                        \
	{                                                                           \
		if (ALGORITHM.hook && flow && ack && decision)                      \
			ALGORITHM.hook(&flow->state, &flow->params, ack, decision); \
		return 0;                                                           \
	}
DEFINE_ASK(on_begin)
DEFINE_ASK(on_review)
DEFINE_ASK(on_round)

static inline void flow_init(struct sock *sk, u32 arm)
{
	struct hot *hot = hot_of(sk);

	hot->arm = arm;
	hot->state = STATE_WAITING;
	hot->marks = tcp_sk(sk)->delivered_ce;
	/* The SYN counts as a byte, and with Fast Open it carries up to a segment. */
	hot->fresh = tcp_sk(sk)->bytes_acked <= 1ull + tcp_sk(sk)->mss_cache;
	settle_new(sk);
}

static inline void adopt_params(struct hot *hot, u32 avoidance, u32 after_idle)
{
	hot->avoidance = avoidance <= AVOIDANCE_BBR ? avoidance : AVOIDANCE_CUBIC;
	hot->after_idle = after_idle == 1;
}

/* For a flow that meets congestion before it has a copy of the parameters. */
static inline void adopt_current_params(struct hot *hot)
{
	const struct stored_params *params = current_params();

	if (params)
		adopt_params(hot, params->avoidance, params->after_idle);
}

/* Global, since the verifier would follow a static loop once for each way into it. */
__noinline int wipe_state(struct flow *flow)
{
	const u32 words = sizeof(flow->state) / sizeof(u64);

	if (!flow)
		return 0;
	for (u32 i = 0; i < words; i++)
		((volatile u64 *)&flow->state)[i] = 0;
	__builtin_memset((u64 *)&flow->state + words, 0, sizeof(flow->state) % sizeof(u64));
	flow->trains = (struct trains){};
	return 0;
}

/* NULL if memory is short. The storage may be left over from an earlier time under this name. */
static __noinline struct flow *create_flow(struct sock *sk)
{
	struct flow *flow = SOCKET_STORAGE(&flows, sk, BPF_SK_STORAGE_GET_F_CREATE);
	struct hot *hot = hot_of(sk);

	if (!flow) {
		count(hot->arm, SLOT_FAILURE_NO_MEMORY);
		adopt_current_params(hot);
		return NULL;
	}
	hot->has_flow = true;
	copy_params(&flow->params, hot->arm);
	adopt_params(hot, flow->params.avoidance, flow->params.after_idle);
	flow->initial_cwnd = min(tcp_sk(sk)->snd_cwnd, U16_MAX);
	flow->data_rtt_us = flow->repaid = flow->crowd = 0;
	flow->policed = false;
	flow->may_jump = flow->params.resume && hot->fresh;
	flow->delivery = (struct delivery){};
	flow->watch = (struct watch){};
	stopwatch_restart(tcp_sk(sk), flow);
	return flow;
}

/* Slow start ends. The algorithm may have one last phase. */
static inline void leave(struct sock *sk, struct flow *flow, enum reason reason, enum phase next)
{
	struct hot *hot = hot_of(sk);

	hot->reason = reason;
	hot->fresh = false;
	hot->grow = 0;
	hot->state = next == PHASE_AVOIDANCE || in_slow_start(next) ? STATE_DONE : STATE_STARTUP;
	if (!flow)
		return;
	flow->may_jump = false;
	flow->may_return &= reason == REASON_LOSS || reason == REASON_PLATEAU;
	flow->exit_delivered = tcp_sk(sk)->delivered;
	flow->delivery.intervals = 0;
	delivery_start_interval(tcp_sk(sk), &flow->delivery);
}

static __noinline void reach_ssthresh(struct sock *sk, struct flow *flow)
{
	struct tcp_sock *tp = tcp_sk(sk);

	if (!ALGORITHM.control) /* Linux takes a control's last step itself */
		tp->snd_cwnd = max(tp->snd_cwnd, tp->snd_ssthresh);
	leave(sk, flow, REASON_SSTHRESH, PHASE_AVOIDANCE);
}

/* acked is what the ACK at hand has acknowledged, if it is to be the first of the first round. */
static inline void enter_slow_start(struct sock *sk, struct flow *flow, u32 acked)
{
	const struct tcp_sock *tp = tcp_sk(sk);

	hot_of(sk)->state = STATE_STARTUP;
	hot_of(sk)->reason = 0;
	flow->plan = (struct plan){ .phase = PHASE_SLOW_START, .review_at = tp->delivered };
	flow->began_us = tp->tcp_mstamp;
	flow->round = flow->largest_flight = flow->remainder = 0;
	flow->peak_flight = flow->steady_rounds = 0;
	flow->round_end = tp->snd_una - acked;
	flow->congested = flow->lost_early = false;
	flow->may_return = true;
	flow->first_lost = tp->lost;
	delivery_start_interval(tp, &flow->delivery);
	flow->delivery.drained = true;
}

/* Below half of its window a flow has no use for a larger one, so start-up has nothing to do. */
static inline bool window_wanted(struct sock *sk, u32 acked)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	u32 queued = (tp->write_seq - tp->snd_una) / tp->mss_cache;

	return (2 * (max(queued, tp->packets_out) + acked) > tp->snd_cwnd ||
		tp->snd_cwnd >= tp->snd_ssthresh) &&
	       !connecting(sk);
}

/* The algorithm takes over, from a clean slate. */
static __noinline void begin(struct sock *sk, struct flow *flow, u32 acked)
{
	struct decision decision = { .phase = PHASE_SLOW_START };
	const struct tcp_sock *tp = tcp_sk(sk);
	struct hot *hot = hot_of(sk);
	struct signal signal = {};

	wipe_state(flow);
	flow->preset_ssthresh = tp->snd_ssthresh;
	enter_slow_start(sk, flow, acked);
	if (ALGORITHM.on_begin) {
		read_socket(sk, flow, &(struct ack){}, &signal);
		signal.first_flight = hot->fresh && !tp->total_retrans;
		signal.path.bdp = hot->fresh && hot->first_bdp ? hot->first_bdp : UNBOUNDED;
		signal.written = (tp->write_seq - tp->snd_una) / tp->mss_cache;
		signal.unpaceable = accepting(sk);
		signal.path.least = signal.path.highest = UNBOUNDED;
		if (learns(flow))
			prefix_join(sk, flow, &signal);
		ask_on_begin(flow, &signal, &decision);
		signal.path.bdp = UNBOUNDED; /* a plan's pace rests on trains alone */
		adopt_plan(sk, flow, &signal, &decision);
		review_next_ack(tp, &flow->plan);
	}
	hot->fresh = false;
	take_hystart_round(sk);
	if (tp->snd_cwnd >= tp->snd_ssthresh)
		reach_ssthresh(sk, flow);
	else
		lend_first_window(sk, flow, acked);
}

static inline void wait_again(struct sock *sk)
{
	struct hot *hot = hot_of(sk);

	end_loan(sk);
	hot->state = STATE_WAITING;
	hot->reason = hot->grow = 0;
	hot->undoable = false;
}

/* The window of an idle flow has shrunk. What the algorithm knew is stale, unless the window is kept. */
static inline void restart(struct sock *sk)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct hot *hot = hot_of(sk);

	hot->restarted = false;
	give_hystart_round(sk);
	if (!hot->reason) {
		if (hot->loan != LOAN_KEPT)
			wait_again(sk);
	} else if (hot->after_idle && tp->snd_cwnd < tp->snd_ssthresh && ca_state_of(sk) < CA_CWR) {
		wait_again(sk);
	} else {
		hot->state = STATE_DONE;
	}
}

/* Catches up with the application, before a send or on an ACK that has acknowledged so many segments. */
static __noinline void wake(struct sock *sk, u32 acked, bool sending)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct flow *flow = flow_of(sk);
	struct hot *hot = hot_of(sk);

	if (flow && sending && hot->work & WORK_PAUSES && !tp->packets_out)
		keep_window(sk, flow);
	if (flow && sending && hot->loan == LOAN_KEPT && response_wants_window(tp) &&
	    grant_kept_window(sk, flow) && hot->state == STATE_RESTING)
		hot->state = STATE_STARTUP;
	if (hot->restarted) {
		restart(sk);
		/* So that a return to slow start is counted before any new exit. */
		settle(sk, flow);
	}
	if (hot->state == STATE_WAITING && window_wanted(sk, acked)) {
		hot->state = STATE_STARTUP;
		flow = flow ?: create_flow(sk);
		if (flow)
			begin(sk, flow, acked);
	}
	if (flow && hot->loan == LOAN_FIRST && (!sending || burst_is_over(tp)))
		grant_first_window(sk, flow);
	settle(sk, flow);
}

/* The kernel is about to shrink the window of an idle flow, so the next send takes it from there. */
static inline void note_restart(struct sock *sk)
{
	struct flow *flow = flow_of(sk);
	struct hot *hot = hot_of(sk);

	if (flow && hot->loan == LOAN_FIRST)
		grant_first_window(sk, flow);
	if (flow && hot->loan != LOAN_KEPT) {
		end_loan(sk);
		if (keeps_window(sk, flow))
			keep_window(sk, flow);
	}
	hot->restarted = true;
	settle(sk, flow);
}

/* A flow that its application or buffers hold back may stay in slow start for life. Linux's HyStart
 * never looks away, though, and would count other rounds than ours.
 */
static inline bool may_rest(const struct hot *hot, const struct flow *flow,
			    const struct signal *ack)
{
	return !ALGORITHM.hystart && flow->steady_rounds >= STEADY_ROUNDS && ack->held_back &&
	       !hot->reason && hot->loan < LOAN_PACED;
}

static inline bool outgrows_rest(struct sock *sk, u32 acked)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	u32 calm = hot_of(sk)->wake_flight;

	return calm && tp->packets_out + acked > min(calm, tp->snd_cwnd - 1);
}

/* Asks the algorithm for a new plan. An ACK that sets the window or ends slow start does not also grow it. */
static inline void review_startup(struct sock *sk, struct flow *flow, struct ack *ack,
				  struct signal *signal)
{
	struct decision decision = { .phase = flow->plan.phase };
	struct hot *hot = hot_of(sk);

	if (learns(flow) && flow->round <= PREFIX_ROUNDS &&
	    (ack->round_start || !signal->in_flight))
		prefix_update(sk, flow, signal);
	ask_on_review(flow, signal, &decision);
	hot->first_bdp = 0;
	if (flow->may_jump)
		resume_reconnoitre(sk, flow, signal, &decision);
	else if (hot->loan == LOAN_UNVALIDATED)
		resume_unvalidated(sk, flow, signal, &decision);
	adopt_plan(sk, flow, signal, &decision);
	/* An application that writes in pieces may not have sent all of a kept window yet. So a flow
	 * that does not pace by its plan keeps the loan's pace.
	 */
	if (hot->loan && flow->params.pacing)
		flow->loan.rate = 0;
	if (decision.cwnd && hot->loan == LOAN_KEPT)
		flow->loan.window = min(flow->loan.window, decision.cwnd);
	if (decision.cwnd || decision.leave)
		ack->delivered = 0;

	if (decision.leave && !hot->reason) {
		if (!decision.ssthresh)
			tcp_sk(sk)->snd_ssthresh = max(tcp_sk(sk)->snd_cwnd, 2);
		leave(sk, flow, decision.leave, decision.phase);
	} else if (decision.phase == PHASE_AVOIDANCE) {
		hot->state = STATE_DONE;
	} else if (may_rest(hot, flow, signal)) {
		hot->state = STATE_RESTING;
	}
}

/* After a loss the algorithm is asked once. */
static inline void offer_to_start_again(struct sock *sk, struct flow *flow, struct ack *ack,
					struct signal *signal)
{
	struct decision decision = { .phase = PHASE_AVOIDANCE };
	struct tcp_sock *tp = tcp_sk(sk);

	if (ca_state_of(sk) >= CA_CWR || signal->cwnd >= flow->preset_ssthresh)
		return;
	if (flow->congested) {
		signal->lost_at = tp->prior_cwnd;
		signal->lost_many = lost_many(tp, flow);
		flow->may_return = false;
	}
	ask_on_round(flow, signal, &decision);
	if (decision.phase != PHASE_SLOW_START)
		return;
	count_actions(hot_of(sk)->arm, decision.actions);
	tp->snd_ssthresh = flow->preset_ssthresh;
	hot_of(sk)->undoable = flow->delivery.full = false;
	enter_slow_start(sk, flow, 1);
	ack->delivered = 0;
}

/* For an ACK that may change something. */
static __noinline void review(struct sock *sk, struct flow *flow, struct ack *ack)
{
	struct hot *hot = hot_of(sk);
	struct signal signal = {};

	if (loan_repaid(sk, flow))
		repay_loan(sk, flow);
	if (hot->state == STATE_RESTING && outgrows_rest(sk, ack->delivered)) {
		hot->state = STATE_STARTUP;
		flow->steady_rounds = 0;
	}
	if (hot->state == STATE_STARTUP) {
		read_signal(sk, flow, ack, &signal);
		review_startup(sk, flow, ack, &signal);
	} else if (hot->state == STATE_REDUCING) {
		if (!cut_resolve(sk, flow, ack->delivered))
			hot->state = STATE_DONE;
	} else if (hot->state == STATE_DONE && ack->round_start && may_start_again(flow)) {
		read_signal(sk, flow, ack, &signal);
		offer_to_start_again(sk, flow, ack, &signal);
	}
}

/* The kernel enters CWR for an ECN mark, but also for a drop in this host's own queue and for a loss
 * that a tail probe repaired. Only a mark is counted in delivered_ce.
 */
static inline enum reason congestion_reason(struct sock *sk, u8 ca_state)
{
	if (ca_state == CA_LOSS)
		return REASON_TIMEOUT;
	if (ca_state == CA_CWR && (u16)tcp_sk(sk)->delivered_ce != hot_of(sk)->marks)
		return REASON_ECN;
	return REASON_LOSS;
}

/* An algorithm can leave while the loss of its last flights is still on its way back. */
static inline bool left_too_late(const struct tcp_sock *tp, const struct flow *flow,
				 const struct estimate *path)
{
	return !flow->congested && tp->prior_cwnd / 3 > path->bdp &&
	       tp->delivered - flow->exit_delivered < 3 * tp->prior_cwnd;
}

/* Begins a cut if the congestion calls for one, and returns whether it did. of_flight is false where
 * the congestion does not speak of the flight at hand: Linux even reports a repaired tail only with
 * the first ACK of the next response.
 */
static __noinline bool choose_cut(struct sock *sk, struct flow *flow, bool of_flight)
{
	const struct hot *hot = hot_of(sk);
	struct signal signal = {};

	read_signal(sk, flow, &(struct ack){}, &signal);
	delivery_on_congestion(tcp_sk(sk), flow, &signal.path);
	if (jumping(hot) || (hot->loan == LOAN_PROBATION && of_flight)) {
		retreat_begin(sk, flow, &signal);
		return true;
	}
	if (!of_flight || flow->params.recovery != RECOVERY_DELIVERED ||
	    hot->state == STATE_WAITING)
		return false;
	if (hot->reason &&
	    (hot->state != STATE_DONE || !left_too_late(tcp_sk(sk), flow, &signal.path)))
		return false;
	cut_begin(sk, flow, &signal);
	return true;
}

/* Any congestion ends slow start and the loan. A timeout leaves only ssthresh for us to set. */
static inline void meet_congestion(struct sock *sk, struct flow *flow, u8 ca_state)
{
	enum reason reason = congestion_reason(sk, ca_state);
	struct hot *hot = hot_of(sk);
	bool cuts = false;

	if (flow) {
		if (ca_state != CA_LOSS)
			cuts = choose_cut(sk, flow,
					  ca_state == CA_RECOVERY || reason == REASON_ECN);
		else if (hot->state == STATE_REDUCING)
			cut_on_timeout(sk, flow);
		else if (hot->loan >= LOAN_PROBATION)
			retreat_on_timeout(sk, flow);
		if (hot->loan == LOAN_PROBATION)
			flow->repaid = 0;
		if (jumping(hot)) /* the record was wrong */
			forget_path(sk);
		flow->lost_early |=
			!hot->reason && hot->state != STATE_WAITING && flow->round <= FIRST_ROUNDS;
		/* Only the loss that ends a start-up may be a false alarm, with those that follow it at once. */
		flow->may_return &=
			reason == REASON_LOSS && !jumping(hot) && (!hot->reason || flow->congested);
		flow->congested = true;
		trains_break(&flow->trains);
	}
	hot->loan = LOAN_NONE;
	if (!hot->reason)
		leave(sk, flow, reason, PHASE_AVOIDANCE);
	hot->state = cuts ? STATE_REDUCING : STATE_DONE;
}

/* Before a resend. The kernel looks for loss after we have seen an ACK, and if that loss is all the
 * rest of the flight, no ACK is left to tell us.
 */
static __noinline void hear_of_last_losses(struct sock *sk)
{
	struct flow *flow = flow_of(sk);

	if (!flow || !cut_rest_is_lost(tcp_sk(sk), &flow->cut))
		return;
	if (!cut_resolve(sk, flow, 0))
		hot_of(sk)->state = STATE_DONE;
	settle(sk, flow);
}

static inline void end_reduction(struct sock *sk, struct flow *flow)
{
	struct hot *hot = hot_of(sk);

	hot->marks = tcp_sk(sk)->delivered_ce;
	if (!flow)
		return;
	prefix_note_loss(sk, flow);
	flow->round_end = tcp_sk(sk)->snd_una; /* so that the next ACK is looked at */
	if (hot->state != STATE_REDUCING)
		return;
	if (flow->cut.retreat)
		retreat_land(sk, &flow->cut);
	hot->state = STATE_DONE;
}

/* The kernel is about to enter ca_state. Path MTU discovery enters CA_LOSS too, but reduces nothing.
 * A timeout within a recovery asks for no new ssthresh either, yet ends our part in it.
 */
static __noinline void change_ca_state(struct sock *sk, u8 ca_state)
{
	struct flow *flow = flow_of(sk);
	struct hot *hot = hot_of(sk);
	bool reduced = hot->asked_ssthresh;

	hot->asked_ssthresh = false;
	if (reduced)
		hot->undoable = !hot->reason;
	watch_first_recovery(sk, ca_state);
	if (ca_state < CA_CWR)
		end_reduction(sk, flow);
	else if (reduced || (ca_state == CA_LOSS && hot->reason && ca_state_of(sk) >= CA_CWR))
		meet_congestion(sk, flow, ca_state);
	settle(sk, flow);
}

/* The kernel is about to put back the window and ssthresh from before a spurious reduction. */
static __noinline void undo(struct sock *sk)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct flow *flow = flow_of(sk);
	struct hot *hot = hot_of(sk);

	if (hot->state == STATE_REDUCING)
		hot->state = STATE_DONE;
	if (hot->undoable && flow)
		flow->delivery.full = false;
	if (hot->undoable && tp->prior_ssthresh > max(tp->snd_cwnd, tp->prior_cwnd)) {
		wait_again(sk);
		if (flow && ALGORITHM.on_round) { /* it needs no clean slate, so the bounds stay */
			flow->policed = false;
			enter_slow_start(sk, flow, 0);
		}
	}
	settle(sk, flow);
}

static inline void flow_close(struct sock *sk)
{
	struct flow *flow = flow_of(sk);

	if (flow) {
		end_loan(sk);
		prefix_leave(sk, flow);
	}
	stop_pacing(sk);
	count_close(sk, flow);
	*hot_of(sk) = (struct hot){};
}
