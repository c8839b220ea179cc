/* The safe retreat of RFC 9959, from a window that rested on what the path carried earlier: a jump of
 * Careful Resume, or a window that was kept through a pause.
 */
#pragma once

#include "recovery.h"

/* The segments that are known to fit: the flight before the jump, and what has arrived since. */
static inline u32 pipe_of(const struct conn *conn, const struct flow *flow)
{
	return conn->delivered - flow->pipe_base;
}

static void retreat_begin(const struct conn *conn, struct flow *flow,
			  const struct signal *congestion, struct decision *decision)
{
	u32 pipe = pipe_of(conn, flow);

	recovery_note_flight(&flow->recovery, congestion);
	/* The pipe adds up more than one round trip, and can exceed what the path holds. A full flight
	 * measures that by itself; the end of a response needs what went before it.
	 */
	if (congestion->held_back)
		flow->recovery.delivered = pipe;
	decision->ssthresh = clamp(pipe / 2, 2, congestion->ssthresh);
	decision->phase = PHASE_RETREAT;
}

static inline u32 retreat_held(const struct recovery *recovery)
{
	return min(recovery->delivered, recovery->first_cwnd);
}

static inline u32 retreat_landing(const struct recovery *recovery)
{
	u64 scaled = (u64)retreat_held(recovery) * recovery->first_ssthresh;

	return max((scaled + recovery->first_cwnd / 2) / max(recovery->first_cwnd, 1), 2);
}

/* The window stays at half of the pipe until the flight is accounted for, and then becomes beta times
 * what got through. Most of the flight may be lost, and Linux would resend that in a slow start
 * from one segment. So we hold the window, paced, until the recovery is over or meets new loss.
 */
static void retreat_on_ack(const struct conn *conn, struct flow *flow, const struct signal *ack,
			   struct decision *decision)
{
	struct recovery *recovery = &flow->recovery;
	bool lost_again = !recovery->unresolved && ack->lost;

	recovery->delivered += resolve_flight(&recovery->unresolved, ack);
	if (recovery->unresolved && conn->ca_state >= CA_CWR)
		return;
	decision->ssthresh = retreat_landing(recovery);
	decision->cwnd = min(conn->cwnd, decision->ssthresh);
	decision->plateau = retreat_held(recovery);
	if (lost_again || conn->ca_state < CA_CWR) {
		decision->phase = PHASE_AVOIDANCE;
	} else {
		decision->pace = PACE_REQUIRED;
		decision->rate = rate_of(decision->ssthresh, conn->mss,
					 conn->min_rtt_us - conn->min_rtt_us / 8);
	}
}
