/* Carries out decisions, and keeps the counts of phases and exits. */
#pragma once

#include "../measure/count.h"
#include "flow.h"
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

/* Sets the phase, and with it what the fast paths do. flow may be NULL here and below. */
__noinline int set_phase(struct conn *conn, struct flow *flow, u32 phase)
{
	struct hot *hot;

	if (!conn)
		return 0;
	hot = &conn->hot;
	count_phase(conn, phase);
	hot->handles_acks = ACKS_ALL;
	hot->steer = flow ? STEER_ALGORITHM : STEER_AVOIDANCE;

	if (phase == PHASE_WAITING) {
		hot->handles_acks = ACKS_UNTIL_USED;
		hot->steer = STEER_ALGORITHM;
	} else if (phase == PHASE_LSS) {
		hot->steer = STEER_FASTER_OF_BOTH;
	} else if (phase == PHASE_AVOIDANCE) {
		hot->handles_acks = ACKS_NONE;
		hot->steer = STEER_AVOIDANCE;
		if (flow)
			watch_schedule(conn, flow);
	}
	if (phase == PHASE_WAITING || !in_slow_start(phase)) {
		hot->wants_pacing = false;
		hot->rate = 0;
	}
	hot->handles_sends = hot->rate || hot->restarted || phase == PHASE_WAITING ||
			     phase == PHASE_RECOVERY || phase == PHASE_RETREAT;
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
		count(arm, SLOT_VERDICT_UNKNOWN);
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

/* Whole segments of growth. A window stays within one round's growth of the round's largest
 * flight: the kernel's own test of that assumes doubling, and takes a paced sender for an idle one.
 */
static u32 allowed_growth(const struct conn *conn, struct flow *flow, u64 wanted)
{
	u64 ceiling = min((u64)GROWTH * flow->largest_flight, conn->cwnd_clamp);
	u64 total = flow->remainder + wanted;

	flow->remainder = total % SEGMENT;
	return min(total / SEGMENT, minus(ceiling, conn->cwnd));
}

/* The kernel paces in bursts of up to this long, so on a shorter path its timers buy next to nothing. */
#define PACING_LEAST_RTT_US 1000

static void apply_pacing(struct conn *conn, const struct flow *flow,
			 const struct decision *decision)
{
	bool worthwhile = flow->params.pacing && conn->min_rtt_us >= PACING_LEAST_RTT_US;
	enum pace pace = decision->pace;
	struct hot *hot = &conn->hot;

	hot->wants_pacing = pace == PACE_REQUIRED || (worthwhile && pace != PACE_NONE);
	hot->rate = 0;
	if (pace == PACE_NONE ? worthwhile && conn->paced_by_others && decision->rate :
				hot->wants_pacing && pace != PACE_USUAL)
		hot->rate = clamp(decision->rate >> RATE_SHIFT, 1, U32_MAX);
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
	conn->hot.grow = allowed_growth(conn, flow, decision->grow);

	if (starting && !decision->leave && (u64)conn->cwnd + conn->hot.grow >= conn->ssthresh) {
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
		resume_finish(flow, false);
		count_exit(conn, flow, decision->leave, preset ? conn->cwnd : decision->ssthresh);
	}
	if (decision->ssthresh)
		conn->ssthresh = max(decision->ssthresh, 2);
	conn->plateau = decision->plateau;
	flow->expected_cwnd = conn->cwnd + conn->hot.grow;
	flow->phase = decision->phase;

	apply_pacing(conn, flow, decision);
	set_phase(conn, flow, resume_on_probation(flow) ? flow->resume.phase : flow->phase);
	return 0;
}
