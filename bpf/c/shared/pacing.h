/* Chooses pacing rates. Pacing is to spare the bottleneck's buffer, and must never leave the bottleneck
 * idle where CUBIC's bursts would have kept it busy.
 */
#pragma once

#include "flow.h"

/* The kernel paces in bursts of up to this long, so on a shorter path its timers buy next to nothing. */
#define PACING_LEAST_RTT_US 1000

#define PACING_QUEUE \
	13 /* a paced window still builds a queue of this part of the RTT, to show the path's rate */

/* As good as unpaced. It only makes the kernel's timer call the send hook once the burst has left. */
#define BURST_RATE (16ull << 30)

/* A wait that pacing has set cannot be taken back. A handshake can take far longer than the path's RTT,
 * so while there is no other sample, a segment leaves at least this often.
 */
#define HANDSHAKE_GAP_US 1000

static inline u32 stored_rate(u64 rate)
{
	return clamp(rate >> RATE_SHIFT, 1, U32_MAX);
}

/* Twice the window in an RTT, as Linux has it, but never below the path's rate. Linux's smoothed RTT
 * is no use here: it remembers a slow handshake for many rounds.
 */
static u64 usual_rate(const struct conn *conn, const struct flow *flow)
{
	u64 window = 2ull * conn->cwnd, rtt_us = conn->min_rtt_us;
	u64 needed_us = window * rtt_us / max(flow->signal.path.highest, 1);
	u32 time_us = spread_us(&flow->signal.path, rtt_us, window, rtt_us / PACING_QUEUE);

	if (time_us == rtt_us) /* the window is beyond the path, and the queue lengthens the RTT */
		time_us = clamp(needed_us - needed_us / 8, rtt_us, conn->rtt_us);
	return time_us ? rate_of(window, conn->mss, time_us) : 0;
}

static void apply_pacing(struct conn *conn, const struct flow *flow,
			 const struct decision *decision)
{
	bool worthwhile = flow->params.pacing && conn->min_rtt_us >= PACING_LEAST_RTT_US;
	u64 rate = decision->rate;

	if (decision->pace != PACE_REQUIRED &&
	    (!worthwhile || (decision->pace == PACE_NONE && !conn->paced_by_others)))
		rate = 0;
	else if (decision->pace == PACE_USUAL)
		rate = usual_rate(conn, flow);
	conn->hot.rate = rate ? stored_rate(rate) : 0;
}

/* What CUBIC would have sent at once leaves at once, and only what the algorithm added is paced. */
static int pace_first_window(struct conn *conn, struct flow *flow)
{
	u32 burst = max(flow->initial_cwnd, STANDARD_WINDOW);

	if (!conn->hot.rate)
		return 0;
	if (conn->bytes_acked <= 1)
		conn->hot.rate =
			max(conn->hot.rate, stored_rate(rate_of(1, conn->mss, HANDSHAKE_GAP_US)));
	if (conn->paced_by_others) { /* CUBIC would get the kernel's rate */
		conn->hot.rate = max(conn->hot.rate, stored_rate(conn->pacing_rate));
	} else if (conn->cwnd > burst && !conn->acked) {
		flow->waiting_window = conn->cwnd;
		conn->cwnd = burst;
		conn->hot.handles_sends = SENDS_BURST;
	}
	return 0;
}

__noinline int release_first_window(struct conn *conn, struct flow *flow)
{
	if (!conn)
		return 0;
	if (flow && conn->ca_state < CA_CWR)
		conn->cwnd = max(conn->cwnd, flow->waiting_window);
	conn->hot.handles_sends = SENDS_CHECK;
	return 0;
}
