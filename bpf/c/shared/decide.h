/* Carries out decisions, and keeps the counts of phases and exits. */
#pragma once

#include "../measure/count.h"
#include "flow.h"
#include "pacing.h"
#include "prefixes.h"
#include "../measure/verdict.h"

static void count_phase(struct conn *conn, u8 phase)
{
	struct hot *hot = &conn->hot;

	if (hot->phase == phase)
		return;
	if (hot->phase)
		count_by(hot->arm, SLOT_LIVE + hot->phase, -1);
	if (phase)
		count(hot->arm, SLOT_LIVE + phase);
	hot->phase = phase;
	announce(conn, EVENT_PHASE);
}

/* The flow has left slow start by itself, and the algorithm wants to see whether that was right. */
static inline bool may_start_again(const struct conn *conn, const struct flow *flow)
{
	return ALGORITHM.on_round && !flow->congested && conn->hot.reason != REASON_SSTHRESH;
}

static void schedule_avoidance(struct conn *conn, const struct flow *flow)
{
	struct hot *hot = &conn->hot;

	watch_schedule(conn, flow, may_start_again(conn, flow));
	if (flow->pause.flight_out || resume_on_probation(flow))
		hot->handles_acks = ACKS_ALL;
}

static inline bool phase_handles_sends(u32 phase)
{
	return phase == PHASE_WAITING || reducing(phase);
}

/* An application that writes in pieces may not have sent all of a kept window when the first ACK comes.
 * So its pace stays, unless the algorithm sets one.
 */
static inline bool pacing_kept_window(const struct flow *flow, u32 phase)
{
	return flow && flow->pause.flight_out && (phase == PHASE_AVOIDANCE || !flow->params.pacing);
}

/* Sets the phase, and with it what the fast paths do. flow may be NULL here and below. */
__noinline int set_phase(struct conn *conn, struct flow *flow, u32 phase)
{
	struct hot *hot;

	if (!conn)
		return 0;
	hot = &conn->hot;
	count_phase(conn, phase);
	hot->handles_acks = ACKS_ALL;
	hot->wake_flight = 0;
	hot->steer = STEER_ALGORITHM;

	if (phase == PHASE_WAITING) {
		hot->handles_acks = ACKS_UNTIL_USED;
		hot->steer = STEER_AVOIDANCE;
	} else if (phase == PHASE_LSS) {
		hot->steer = STEER_FASTER_OF_BOTH;
	} else if (phase == PHASE_AVOIDANCE) {
		hot->handles_acks = ACKS_NONE;
		hot->steer = STEER_AVOIDANCE;
		if (flow)
			schedule_avoidance(conn, flow);
		if (hot->avoidance == AVOIDANCE_BBR) /* the next ACK hands it over */
			hot->handles_acks = ACKS_ALL;
	} else if (!flow ||
		   (ALGORITHM.control && phase != PHASE_UNVALIDATED && phase != PHASE_RETREAT)) {
		hot->steer = STEER_AVOIDANCE;
	}
	if (phase == PHASE_WAITING || hot->paused ||
	    (!in_slow_start(phase) && !reducing(phase) && !pacing_kept_window(flow, phase)))
		hot->rate = 0;
	hot->handles_sends = hot->rate || hot->started_pacing || hot->restarted || hot->paused ||
			     phase_handles_sends(phase);
	return 0;
}

__noinline int count_exit(struct conn *conn, struct flow *flow, u32 reason, u32 cwnd)
{
	bool began;
	u32 arm;

	if (!conn)
		return 0;
	arm = conn->hot.arm;
	began = flow && conn->hot.phase != PHASE_WAITING;
	conn->hot.reason = reason;
	conn->hot.fresh = false;

	count(arm, SLOT_EXIT + reason);
	observe(arm, SLOT_HISTOGRAM_EXIT_WINDOW, cwnd);
	observe(arm, SLOT_HISTOGRAM_SLOW_START_TIME, began ? conn->now_us - flow->began_us : 0);
	observe(arm, SLOT_HISTOGRAM_SLOW_START_ROUNDS, began ? flow->round : 0);
	if (conn->min_rtt_us)
		observe(arm, SLOT_HISTOGRAM_MIN_RTT, conn->min_rtt_us);
	if (began)
		watch_on_exit(conn, &flow->watch, cwnd);
	else
		count_verdict(arm, reason, VERDICT_UNKNOWN);
	announce(conn, EVENT_EXIT);
	return 0;
}

__noinline int count_actions(u32 arm, u32 actions)
{
	for (u32 action = 0; action < ACTIONS; action++)
		if (actions >> action & 1)
			count(arm, SLOT_ACTION + action);
	return 0;
}

/* Whole segments of growth. A window stays within one round's growth of the round's largest flight.
 * Linux's own test assumes doubling, and is asked before the ACK, which may then add all that it
 * acknowledges. Only CSS is meant to grow by less than that.
 */
static u32 allowed_growth(const struct conn *conn, struct flow *flow,
			  const struct decision *decision)
{
	u64 flight = flow->largest_flight, total = flow->remainder + decision->grow;
	u64 delivered = flow->signal.delivered, room = minus(GROWTH * flight, conn->cwnd);

	if (decision->phase == PHASE_CSS)
		room = minus(flight + 1 + flight * decision->grow / (max(delivered, 1) * SEGMENT),
			     conn->cwnd);
	else if (conn->window_limited)
		room = max(room, delivered);
	else if (ALGORITHM.control)
		room = 0;
	flow->remainder = total % SEGMENT;
	return min(min(total / SEGMENT, room), min(minus(conn->cwnd_clamp, conn->cwnd), U16_MAX));
}

__noinline int apply(struct conn *conn, struct flow *flow, struct decision *decision)
{
	bool starting;

	if (!conn || !flow || !decision)
		return 0;
	starting = in_slow_start(flow->phase);
	if (decision->actions)
		count_actions(conn->hot.arm, decision->actions);
	if (decision->cwnd)
		conn->cwnd = clamp(decision->cwnd, 1,
				   min(conn->cwnd_clamp, max(conn->ssthresh, conn->cwnd)));
	conn->hot.grow = allowed_growth(conn, flow, decision);

	if (starting && !decision->leave && (u64)conn->cwnd + conn->hot.grow >= conn->ssthresh) {
		if (!ALGORITHM.control)
			conn->cwnd = max(conn->cwnd, conn->ssthresh);
		decision->ssthresh = conn->ssthresh;
		decision->leave = REASON_SSTHRESH;
	}
	if (starting && decision->leave) {
		bool preset = decision->leave == REASON_SSTHRESH;

		conn->hot.grow = 0;
		if (!decision->ssthresh)
			decision->ssthresh = conn->cwnd;
		if (in_slow_start(decision->phase))
			decision->phase = PHASE_AVOIDANCE;
		if (!resume_on_probation(flow))
			resume_finish(flow, false);
		count_exit(conn, flow, decision->leave,
			   preset ? max(conn->cwnd, conn->ssthresh) : decision->ssthresh);
	}
	if (decision->ssthresh)
		conn->ssthresh = max(decision->ssthresh, 2);
	conn->plateau = decision->plateau;
	flow->expected_cwnd = conn->cwnd + conn->hot.grow;
	flow->phase = decision->phase;

	if (decision->pace == PACE_REQUIRED || !pacing_kept_window(flow, flow->phase))
		apply_pacing(conn, flow, decision);
	starting = in_slow_start(flow->phase);
	set_phase(conn, flow,
		  starting && resume_on_probation(flow) ? flow->resume.phase : flow->phase);
	if (ALGORITHM.control && starting && decision->cwnd) /* Careful Resume has set it */
		conn->hot.steer = STEER_ALGORITHM;
	else if (ALGORITHM.control && conn->hot.steer == STEER_AVOIDANCE)
		conn->hot.grow = 0;
	return 0;
}
