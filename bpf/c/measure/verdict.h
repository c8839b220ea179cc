/* Measures the flow's BDP, and judges its exit by that. Nothing here steers the flow.
 *
 * The BDP is the best delivery rate times the minimum RTT. That is only a lower bound until the
 * path has shown itself full, so without such a sign an exit can be found early, but not on time.
 */
#pragma once

#include "count.h"
#include "../shared/flow.h"
#include "../shared/resume.h"
#include "stopwatch.h"

/* One RTT is too short: a swing in delay or a batch of ACKs would pass for rate. */
#define INTERVAL_RTTS 2
/* Intervals after the exit: enough to get through a recovery, and when to stop waiting. */
#define INTERVALS_LEAST 3
#define INTERVALS_MOST	24

#define RATIO_ONE	64
#define RATIO_EARLY	48
#define RATIO_OVERSHOOT 128

static inline void count_verdict(u32 arm, enum reason reason, enum verdict verdict)
{
	const u32 verdicts = VERDICT_UNKNOWN;

	count(arm, SLOT_VERDICT + verdict);
	if (reason)
		count(arm, SLOT_OUTCOME + (reason - 1) * verdicts + verdict - 1);
}

__noinline int watch_give_verdict(struct conn *conn, struct flow *flow)
{
	struct watch *watch;
	u64 ratio;

	if (!conn || !flow || !flow->watch.pending)
		return 0;
	watch = &flow->watch;
	ratio = ((u64)watch->exit_cwnd * RATIO_ONE + watch->bdp - 1) / max(watch->bdp, 1);

	/* BBR takes the flow before the BDP is measured. Only early exits would ever get a verdict. */
	if (conn->hot.avoidance == AVOIDANCE_BBR)
		watch->verdict = VERDICT_UNKNOWN;
	else if (watch->bdp && ratio <= RATIO_EARLY)
		watch->verdict = VERDICT_EARLY;
	else if (watch->bdp && watch->path_full && watch->intervals)
		watch->verdict = ratio > RATIO_OVERSHOOT ? VERDICT_OVERSHOOT : VERDICT_ON_TIME;
	else
		watch->verdict = VERDICT_UNKNOWN;
	watch->pending = false;

	count_verdict(conn->hot.arm, conn->hot.reason, watch->verdict);
	if (watch->verdict == VERDICT_OVERSHOOT && flow->congested && conn->bytes_retrans)
		count(conn->hot.arm, SLOT_TOTAL_LOSSY_OVERSHOOTS);
	if (watch->verdict != VERDICT_UNKNOWN)
		observe(conn->hot.arm, SLOT_HISTOGRAM_EXIT_OVER_BDP, ratio);
	announce(conn, EVENT_VERDICT);
	return 0;
}

static void watch_start_interval(const struct conn *conn, struct watch *watch)
{
	watch->interval_began_us = conn->now_us;
	watch->interval_delivered = conn->delivered;
	watch->interval_rtt_us = U32_MAX;
}

static void watch_on_exit(const struct conn *conn, struct watch *watch, u32 cwnd)
{
	watch->exit_cwnd = cwnd;
	watch->intervals = 0;
	watch->pending = true;
	watch_start_interval(conn, watch);
}

/* Random loss and policers come without a queue, and a burst builds one on a path that is far from
 * full. Neither says anything about the path's size.
 */
static void watch_on_congestion(const struct conn *conn, struct flow *flow)
{
	struct watch *watch = &flow->watch;

	if (watch->peak_rtt_us > conn->min_rtt_us + conn->min_rtt_us / 16 &&
	    (u64)conn->prior_cwnd * RATIO_ONE > (u64)flow->signal.path.bdp * RATIO_EARLY)
		watch->path_full = true;
}

static void watch_end_interval(struct conn *conn, struct flow *flow, u64 elapsed_us)
{
	struct watch *watch = &flow->watch;
	u64 bdp =
		(u64)(conn->delivered - watch->interval_delivered) * conn->min_rtt_us / elapsed_us;
	bool informative = watch->pending || bdp > watch->bdp;

	watch->bdp = max(watch->bdp, bdp);
	/* A queue that stood for the whole interval. glide keeps one that is not much larger. */
	if (watch->interval_rtt_us != U32_MAX &&
	    watch->interval_rtt_us > conn->min_rtt_us + conn->min_rtt_us / 10)
		watch->path_full = true;
	watch_start_interval(conn, watch);

	if (flow->params.resume && informative && !flow->resume.reserved &&
	    flow->phase != PHASE_RETREAT)
		resume_observe(conn, flow);
	if (watch->pending &&
	    ++watch->intervals >= (watch->path_full ? INTERVALS_LEAST : INTERVALS_MOST))
		watch_give_verdict(conn, flow);
}

__noinline int watch_on_ack(struct conn *conn, struct flow *flow)
{
	struct watch *watch;
	u64 elapsed_us;

	if (!conn || !flow)
		return 0;
	watch = &flow->watch;
	stopwatch_on_ack(conn, &flow->stopwatch);
	if (!watch->interval_began_us)
		watch_start_interval(conn, watch);

	if (conn->rtt_us) {
		watch->interval_rtt_us = min(watch->interval_rtt_us, conn->rtt_us);
		watch->peak_rtt_us = max(watch->peak_rtt_us, conn->rtt_us);
	}
	elapsed_us = conn->now_us - watch->interval_began_us;
	if (conn->min_rtt_us && elapsed_us >= (u64)INTERVAL_RTTS * conn->min_rtt_us)
		watch_end_interval(conn, flow, elapsed_us);
	return 0;
}

/* How closely a flow that has been handed over still needs watching. */
static void watch_schedule(struct conn *conn, const struct flow *flow, bool each_round)
{
	u32 ahead = stopwatch_slack(conn, &flow->stopwatch);

	each_round |= flow->params.resume;
	if (each_round || !flow->stopwatch.next_bytes)
		ahead = min(ahead, conn->snd_nxt - conn->snd_una);
	conn->hot.look_at = conn->snd_una + ahead;

	if (flow->watch.pending)
		conn->hot.handles_acks = ACKS_ALL;
	else if (each_round || flow->stopwatch.next_bytes)
		conn->hot.handles_acks = ACKS_SOME;
	else
		conn->hot.handles_acks = ACKS_NONE;
}
