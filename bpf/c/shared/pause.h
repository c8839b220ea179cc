/* Keeps a window through a pause.
 *
 * After a pause Linux either throws the window away or sends it in one burst. Here the next response
 * starts with it, paced at the rate that the path has shown. The window fades in a straight line to
 * the initial one over keep_lifetime, and after a long pause its first flight is on probation.
 */
#pragma once

#include "decide.h"
#include "trains.h"

/* With the RTT, about Linux's retransmission timeout, after which it too stops trusting a window. */
#define LONG_PAUSE_US 200000

/* In segments. A flow whose responses are no larger may take the fast path between long pauses. */
#define SMALL_RESPONSE (4 * STANDARD_WINDOW)

#define PAUSE_LEAST_SPREAD \
	16 /* in parts of the minimum RTT, where no train has shown the path's rate */

/* Nothing is in flight, and the application has written again. conn->now_us is when the last ACK came. */
__noinline int pause_begin(struct conn *conn, struct flow *flow)
{
	if (!conn || !flow)
		return 0;
	/* On so short a path the window could not be paced, and is won back at once. */
	if (conn->min_rtt_us < PACING_LEAST_RTT_US) {
		if (flow->pause.flight_out)
			conn->hot.rate = 0;
		flow->pause = (struct pause){};
		conn->hot.keeps = false;
		return 0;
	}
	if (conn->ca_state >= CA_CWR || conn->hot.phase == PHASE_WAITING ||
	    conn->hot.handles_sends == SENDS_BURST)
		return 0;
	flow->pause = (struct pause){ .began_us = conn->now_us, .window = conn->cwnd };
	conn->hot.paused = true;
	conn->hot.handles_sends = SENDS_CHECK;
	conn->hot.rate = 0;
	return 0;
}

/* A smaller response leaves at once, as on a new connection, and the pause goes on. */
static inline bool response_wants_window(u32 bytes, u32 mss)
{
	return bytes > STANDARD_WINDOW * mss;
}

/* Small responses may have grown the window since the pause began. */
static u32 faded_window(const struct conn *conn, const struct flow *flow, u64 pause_us)
{
	u64 lifetime_us = flow->params.keep_lifetime_us;
	u32 kept = max(flow->pause.window, conn->cwnd), least = min(flow->initial_cwnd, kept);

	return kept - (kept - least) * min(pause_us, lifetime_us) / max(lifetime_us, 1);
}

/* As in Linux's own restart, slow start may win back most of a window that is given up. */
static inline void restart_at(struct conn *conn, u32 window)
{
	if (window < conn->cwnd)
		conn->ssthresh = max(conn->ssthresh, conn->cwnd / 2 + conn->cwnd / 4);
	conn->cwnd = window;
}

/* A little above the path's rate, so that the response comes back as a train. A window far below the
 * path has made only short trains, which understate the rate by up to a third.
 */
static u64 kept_rate(const struct conn *conn, const struct flow *flow)
{
	const struct signal *last = &flow->signal;
	u32 bdp = only_first_window(&flow->trains) ? last->path.highest : last->path.bdp;
	u64 rtt_us = conn->min_rtt_us, needed_us = conn->cwnd * rtt_us / max(bdp, 1);
	u64 time_us = min(needed_us - clamp(rtt_us / 6, needed_us / 10, needed_us / 3), rtt_us);

	if (no_bottleneck_seen(last) && (last->prefix_lost || lost_heavily(conn))) /* a policer */
		time_us = rtt_us;
	else if (bdp == UNBOUNDED)
		time_us = rtt_us / PAUSE_LEAST_SPREAD;
	return rate_of(conn->cwnd, conn->mss, time_us);
}

/* Every ACK of the response's first flight is looked at, also after start-up. */
static void follow_first_flight(struct conn *conn, struct flow *flow)
{
	flow->pause.flight_out = true;
	flow->pause.end_seq = conn->snd_una + conn->cwnd * conn->mss;
	if (conn->hot.handles_acks != ACKS_ALL)
		skip_unseen_acks(conn, flow);
	conn->hot.handles_acks = ACKS_ALL;
}

/* A response wants the window. */
__noinline int pause_end(struct conn *conn, struct flow *flow)
{
	struct hot *hot;
	u64 pause_us;
	u32 window, steady_rounds = 0;

	if (!conn)
		return 0;
	hot = &conn->hot;
	hot->paused = false;
	if (!flow || conn->ca_state >= CA_CWR)
		return 0;
	pause_us = minus(conn->now_us, flow->pause.began_us);
	window = min(faded_window(conn, flow, pause_us), conn->cwnd_clamp);
	if (pause_us >= flow->params.keep_lifetime_us) {
		count_actions(hot->arm, ACTION_KEPT_WINDOW_EXPIRED);
		restart_at(conn, window);
		hot->restarted = true;
		return 0;
	}
	/* after_idle=on asks for a new start-up in its place. */
	if (hot->restarted && hot->after_idle && !in_slow_start(hot->phase) &&
	    conn->cwnd < conn->ssthresh)
		return 0;
	if (hot->restarted && flow->resume.phase != PHASE_WAITING)
		resume_finish(flow, false);
	/* Otherwise Linux would have used the same window, and only the pacing is ours. */
	if (window > conn->cwnd || pause_us > LONG_PAUSE_US + conn->min_rtt_us) {
		restart_at(conn, window);
		flow->pipe_base = conn->delivered;
		flow->pause.on_probation = window > flow->initial_cwnd;
		if (flow->pause.on_probation)
			count_actions(hot->arm, ACTION_KEPT_WINDOW);
	} else if (conn->write_seq - conn->snd_una <= SMALL_RESPONSE * conn->mss) {
		if (hot->wake_flight) /* it has sent many like it, and lost none */
			return 0;
		steady_rounds = flow->steady_rounds;
	}
	flow->steady_rounds = steady_rounds;
	follow_first_flight(conn, flow);
	hot->restarted = false;
	hot->rate = stored_rate(kept_rate(conn, flow));
	return 0;
}

static inline void pause_on_ack(const struct conn *conn, struct flow *flow)
{
	if (!after(flow->pause.end_seq, conn->snd_una) || conn->snd_una == conn->write_seq)
		flow->pause.flight_out = flow->pause.on_probation = false;
}
