/* The shared layer: a flow's life, from init to close, for any algorithm.
 *
 *                 window used             exit
 *   init --> waiting ------> slow start --------> (the algorithm's last phase) --> avoidance
 *               ^                                                                     |
 *               +--- reduction undone, restart after idle, or the algorithm's wish ---+
 *
 * The functions are global so that the verifier checks each once, which keeps loading quick.
 * It wants their pointers tested in return. flow is NULL until the window is used, and for good
 * if there was no memory for it.
 */
#pragma once

#include "congestion.h"
#include "decide.h"
#include "params.h"
#include "pause.h"
#include "signal.h"

/* Calls one of the algorithm's hooks, if it has it. */
#define ASK(hook, flow, decision)                                                        \
	do {                                                                             \
		if (ALGORITHM.hook)                                                      \
			ALGORITHM.hook(&(flow)->state, &(flow)->params, &(flow)->signal, \
				       decision);                                        \
	} while (0)

/* Below half of its window a flow has no use for a larger one, so start-up has nothing to do. */
static inline bool window_wanted(u32 cwnd, u32 ssthresh, u64 segments)
{
	return 2 * segments > cwnd || cwnd >= ssthresh;
}

static void adopt_params(struct hot *hot, const struct params *params)
{
	hot->avoidance = params->avoidance <= AVOIDANCE_BBR ? params->avoidance : AVOIDANCE_CUBIC;
	hot->after_idle = params->after_idle == 1;
}

__noinline int startup_init(struct conn *conn)
{
	const struct params *params = current_params();

	if (!conn)
		return 0;
	/* For a flow that meets congestion before it uses its window, and so never takes a copy. */
	if (params)
		adopt_params(&conn->hot, params);
	/* The SYN counts as a byte, and with Fast Open it carries up to a segment. */
	conn->hot.fresh = conn->bytes_acked <= 1ull + conn->mss;
	count(conn->hot.arm, SLOT_TOTAL_FLOWS_STARTED);
	set_phase(conn, NULL, PHASE_WAITING);
	conn->event = EVENT_START;
	return 0;
}

/* Global, since the verifier would follow a static loop once for each way into it. */
__noinline int wipe_state(struct flow *flow)
{
	volatile u64 *words;

	if (!flow)
		return 0;
	words = (u64 *)&flow->state;
	for (u32 i = 0; i * sizeof(u64) < sizeof(flow->state); i++)
		words[i] = 0;
	flow->trains = (struct trains){};
	flow->pause = (struct pause){};
	flow->signal = (struct signal){ .path = { .bdp = UNBOUNDED, .highest = UNBOUNDED } };
	return 0;
}

static void adopt_flow(struct conn *conn, struct flow *flow)
{
	copy_params(&flow->params, conn->hot.arm);
	adopt_params(&conn->hot, &flow->params);
	conn->hot.has_flow = true;
	conn->hot.keeps = flow->params.keep_window;
	flow->initial_cwnd = conn->cwnd;
	flow->data_rtt_us = 0;
	flow->watch = (struct watch){};
	flow->resume = (struct resume){};
	flow->stopwatch = (struct stopwatch){ .began_us = conn->now_us,
					      .base_bytes = conn->bytes_acked,
					      .next_bytes = FIRST_MARK_BYTES };
	if (flow->params.resume && conn->hot.fresh)
		flow->resume.phase = PHASE_WAITING;
}

static void enter_slow_start(struct conn *conn, struct flow *flow)
{
	flow->phase = PHASE_SLOW_START;
	flow->began_us = conn->now_us;
	flow->round = flow->largest_flight = flow->peak_flight = flow->steady_rounds =
		flow->remainder = 0;
	flow->round_end = conn->snd_una - conn->acked; /* so the next ACK starts a round */
	flow->congested = flow->lost_early = false;
	flow->first_delivered = conn->delivered - conn->acked;
	flow->first_delivered_ce = conn->delivered_ce;
	skip_unseen_acks(conn, flow);
	count_phase(conn, PHASE_SLOW_START);
}

/* The application wants the window: the algorithm takes over, from a clean slate. */
__noinline int startup_begin(struct conn *conn, struct flow *flow)
{
	struct decision decision = { .phase = PHASE_SLOW_START };

	if (!conn)
		return 0;
	if (!flow) {
		count(conn->hot.arm, SLOT_FAILURE_NO_MEMORY);
		return set_phase(conn, NULL, PHASE_SLOW_START);
	}
	if (!conn->hot.has_flow)
		adopt_flow(conn, flow);
	wipe_state(flow);
	flow->preset_ssthresh = conn->ssthresh;
	conn->hot.paused = false;
	enter_slow_start(conn, flow);

	read_signal(conn, flow);
	flow->signal.first_flight = conn->hot.fresh && !conn->retransmitted;
	if (conn->hot.fresh && conn->hot.look_at)
		flow->signal.path.bdp = max(conn->hot.look_at / conn->mss, 1);
	conn->hot.fresh = false;
	if (learns(flow))
		prefix_join(conn, flow);
	ASK(on_begin, flow, &decision);
	flow->signal.path.bdp = UNBOUNDED; /* from here on, only the flow's own trains count */
	apply(conn, flow, &decision);
	return pace_first_window(conn, flow);
}

__noinline int ask_on_ack(struct flow *flow, struct decision *decision)
{
	if (flow && decision)
		ASK(on_ack, flow, decision);
	return 0;
}

static void count_return(struct conn *conn, struct flow *flow)
{
	watch_give_verdict(conn, flow);
	resume_finish(flow, false);
	conn->hot.reason = conn->hot.grow = 0;
	conn->hot.undoable = false;
	count(conn->hot.arm, SLOT_TOTAL_FLOWS_RESUMED);
	announce(conn, EVENT_RESUME);
}

/* After the exit, the algorithm may ask to start again. */
static __always_inline void offer_restart(struct conn *conn, struct flow *flow,
					  struct decision *decision)
{
	if (!may_start_again(conn, flow) || !flow->signal.round_start ||
	    conn->ca_state != CA_OPEN || conn->cwnd >= flow->preset_ssthresh)
		return;
	ASK(on_round, flow, decision);
	if (decision->phase != PHASE_SLOW_START)
		return;
	count_return(conn, flow);
	conn->ssthresh = flow->preset_ssthresh;
	flow->watch.path_full = false;
	enter_slow_start(conn, flow);
	flow->last_delivered = conn->delivered; /* this ACK has had its turn */
}

/* Without memory the kernel runs plain slow start, and only its end is left to notice. */
static int notice_ssthresh(struct conn *conn)
{
	if (in_slow_start(conn->hot.phase) && conn->cwnd >= conn->ssthresh) {
		count_exit(conn, NULL, REASON_SSTHRESH, conn->cwnd);
		set_phase(conn, NULL, PHASE_AVOIDANCE);
	}
	return 0;
}

__noinline int startup_on_ack(struct conn *conn, struct flow *flow)
{
	struct decision decision = { .phase = PHASE_AVOIDANCE };

	if (!conn)
		return 0;
	if (!flow)
		return notice_ssthresh(conn);
	watch_on_ack(conn, flow);
	measure_ack(conn, flow);

	if (conn->hot.phase == PHASE_AVOIDANCE) {
		offer_restart(conn, flow, &decision);
	} else if (flow->phase == PHASE_RETREAT) {
		decision.phase = PHASE_RETREAT;
		retreat_on_ack(conn, flow, &flow->signal, &decision);
	} else if (flow->phase == PHASE_RECOVERY) {
		if (conn->ca_state >= CA_CWR)
			recovery_on_ack(&flow->recovery, &flow->signal, &decision);
	} else {
		if (learns(flow) && flow->signal.round_start && flow->round <= PREFIX_ROUNDS)
			prefix_update(conn, flow);
		decision.phase = flow->phase;
		ask_on_ack(flow, &decision);
	}
	if (flow->resume.phase)
		resume_on_ack(conn, flow, &flow->signal, &decision);
	apply(conn, flow, &decision);
	rest_if_steady(conn, flow);
	return 0;
}

static void return_to_slow_start(struct conn *conn, struct flow *flow)
{
	conn->hot.paused = false;
	count_return(conn, flow);
	set_phase(conn, flow, PHASE_WAITING);
}

/* The kernel is about to put back the window and ssthresh from before a spurious reduction. */
__noinline int startup_on_undo(struct conn *conn, struct flow *flow)
{
	if (!conn)
		return 0;
	if (flow && conn->hot.phase == PHASE_RETREAT) {
		flow->phase = PHASE_AVOIDANCE;
		set_phase(conn, flow, PHASE_AVOIDANCE);
	}
	if (!conn->hot.undoable)
		return 0;
	if (flow)
		flow->watch.path_full = false;
	if (conn->prior_ssthresh > max(conn->cwnd, conn->prior_cwnd))
		return_to_slow_start(conn, flow);
	return 0;
}

/* The window of an idle flow has shrunk. What the algorithm knew is stale, unless the window is kept. */
__noinline int startup_on_restart(struct conn *conn, struct flow *flow)
{
	if (!conn)
		return 0;
	conn->hot.restarted = false;
	if (in_slow_start(conn->hot.phase)) {
		if (flow && flow->resume.phase != PHASE_WAITING)
			resume_finish(flow, false);
		if (flow && conn->hot.paused)
			return set_phase(conn, flow, flow->phase);
		return set_phase(conn, flow, PHASE_WAITING);
	}
	if (conn->hot.after_idle && conn->cwnd < conn->ssthresh && conn->ca_state < CA_CWR) {
		return_to_slow_start(conn, flow);
	} else {
		set_phase(conn, flow, PHASE_AVOIDANCE);
	}
	return 0;
}

__noinline int startup_close(struct conn *conn, struct flow *flow)
{
	u64 again;
	u32 arm;

	if (!conn)
		return 0;
	arm = conn->hot.arm;
	if (flow) {
		watch_give_verdict(conn, flow);
		resume_finish(flow, false);
		if (learns(flow) && !flow->congested)
			prefix_update(conn, flow);
	}
	end_first_recovery(conn, flow);
	if (in_slow_start(conn->hot.phase))
		count(arm, SLOT_TOTAL_CLOSED_IN_SLOW_START);
	count_by(arm, SLOT_LIVE + conn->hot.phase, -1);
	count(arm, SLOT_TOTAL_FLOWS_CLOSED);
	count_by(arm, SLOT_TOTAL_SENT_BYTES, conn->bytes_sent);

	again = conn->bytes_retrans ? conn->retransmitted : 0; /* a SYN or a FIN alone is no data */
	if (again) {
		count(arm, SLOT_TOTAL_RETRANSMITTING_FLOWS);
		count_by(arm, SLOT_TOTAL_RETRANSMITTED_BYTES, conn->bytes_retrans);
		count_by(arm, SLOT_TOTAL_RETRANSMITTED_SEGMENTS, again);
		count_by(arm, SLOT_TOTAL_RETRANSMITTED_SEGMENTS_SQUARED, again * again);
	}
	conn->hot.rate = 0;
	announce(conn, EVENT_CLOSE);
	return 0;
}
