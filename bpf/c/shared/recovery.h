/* The first recovery, as Rapid Start has it.
 *
 * By the first loss the window may be GROWTH times too large, so that the usual reduction leaves
 * it too large still, and a second recovery follows. This steers ssthresh to beta times what got
 * through instead.
 */
#pragma once

#include "flow.h"

#define RECOVERY_LEAST_TRAIN 8 /* fewer segments do not show a rate */
#define RECOVERY_SMALL_BURST 2 /* fits any buffer, and is not worth pacing */

/* Takes an ACK's news off what is left of a flight, and returns how much of that it delivered. */
static inline u32 resolve_flight(u32 *unresolved, const struct signal *ack)
{
	u32 left = minus(*unresolved, ack->lost), delivered = min(ack->delivered, left);

	*unresolved = left - delivered;
	return delivered;
}

/* The flight's ACKs are a train too. If a queue stands and they come far more slowly than earlier
 * rounds did, the path has slowed, as a shaper does when its bucket is empty. Returns its BDP then, or 0.
 */
static u32 recovery_slowed_bdp(const struct recovery *recovery, const struct signal *ack)
{
	u64 span_us = recovery->span_us - recovery->gap_us, bdp;

	if (recovery->delivered < RECOVERY_LEAST_TRAIN || !span_us ||
	    recovery->high_rtt_us < ack->min_rtt_us + ack->min_rtt_us / 4)
		return 0;
	bdp = (u64)recovery->delivered * ack->min_rtt_us / span_us;
	return bdp < ack->path.carried * 2ull / 3 ? bdp : 0;
}

/* The draft starts at s * W0 and takes off a for each segment delivered and s for each lost, where
 * a = (1 - 1 / GROWTH) * (1 - beta) and s = beta + a. That sum is s * unresolved + beta * delivered.
 * On a path that has slowed, only its new BDP is a floor.
 */
static void recovery_steer(struct recovery *recovery, const struct signal *ack,
			   struct decision *decision)
{
	u32 slowed_bdp = recovery_slowed_bdp(recovery, ack);
	u64 delivered = recovery->delivered + (slowed_bdp ? 0 : recovery->unsent);
	u32 least = min(recovery->least, slowed_bdp ?: UNBOUNDED);
	u64 cwnd = recovery->first_cwnd, ssthresh = recovery->first_ssthresh;
	u64 window = ((ssthresh + (GROWTH - 1) * cwnd) * recovery->unresolved +
		      GROWTH * ssthresh * delivered) /
		     (GROWTH * cwnd);

	decision->ssthresh = max(window, max(least, 2));
	decision->plateau = decision->ssthresh * cwnd / ssthresh;
	decision->phase = recovery->unresolved ? PHASE_RECOVERY : PHASE_AVOIDANCE;
	recovery->paced |= ack->lost && recovery->bdp && window + RECOVERY_SMALL_BURST < least;
}

/* Once the window rests on its floor, each lost segment makes room for another, as each delivered one
 * does. That repeats the overshoot, and a shallow buffer overflows again. So the rest of TCP's recovery
 * is paced, a little above the path's rate.
 */
static void recovery_pace(const struct recovery *recovery, const struct signal *ack,
			  struct decision *decision)
{
	u32 window = max(decision->ssthresh ?: ack->ssthresh, recovery->bdp);

	if (!recovery->paced) {
		decision->pace = PACE_NONE;
		return;
	}
	decision->phase = PHASE_RECOVERY;
	decision->pace = PACE_WISHED;
	decision->rate = rate_of(window, ack->mss, ack->min_rtt_us - ack->min_rtt_us / 8);
}

/* Notes the flight that has met congestion. The signal's ssthresh is CUBIC's or Reno's answer to it. */
static void recovery_note_flight(struct recovery *recovery, const struct signal *congestion)
{
	*recovery = (struct recovery){
		.first_cwnd = congestion->cwnd,
		.first_ssthresh = clamp(congestion->ssthresh, 1, congestion->cwnd),
		/* A paced flight trails its window, and only what was sent can tell what gets through. */
		.unresolved = min(congestion->cwnd, (u64)congestion->in_flight + congestion->lost),
		.began_us = congestion->now_us,
	};
}

static void recovery_begin(struct recovery *recovery, const struct signal *congestion,
			   struct decision *decision)
{
	u64 bdp = congestion->path.bdp;

	recovery_note_flight(recovery, congestion);
	if (bdp < congestion->cwnd)
		recovery->bdp = bdp;
	/* A burst can overflow a small or a shared buffer before the path is full, and then too little
	 * gets through. The trains know better. But if they foretold a far larger path, they may have
	 * passed a token bucket, and a window that tripled is too large for CUBIC's reduction.
	 */
	if (bdp / 4 > congestion->cwnd && (GROWTH > 2 || no_bottleneck_seen(congestion)))
		bdp = 0;
	recovery->least = clamp(bdp, recovery->first_ssthresh / GROWTH, recovery->first_ssthresh);
	/* The end of a response is a short flight, which says nothing against the rest of the window. */
	if (congestion->held_back)
		recovery->unsent = (u64)(congestion->cwnd - recovery->unresolved) * 2 / GROWTH;
	recovery_steer(recovery, congestion, decision);
	recovery_pace(recovery, congestion, decision);
}

/* TCP's recovery outlasts the flight that overshot; what it delivers later is not counted. */
static void recovery_on_ack(struct recovery *recovery, const struct signal *ack,
			    struct decision *decision)
{
	u32 span_us = (u32)ack->now_us - recovery->began_us;

	if (recovery->unresolved) {
		recovery->delivered += resolve_flight(&recovery->unresolved, ack);
		recovery->gap_us = max(recovery->gap_us, span_us - recovery->span_us);
		recovery->span_us = span_us;
		recovery->high_rtt_us = max(recovery->high_rtt_us, ack->rtt_us);
		recovery_steer(recovery, ack, decision);
	}
	recovery_pace(recovery, ack, decision);
}

/* The rest of the flight is lost. The kernel keeps ssthresh, which had only begun to come down. */
static void recovery_on_timeout(struct recovery *recovery, const struct signal *timeout,
				struct decision *decision)
{
	if (!recovery->unresolved)
		return;
	recovery->unresolved = 0;
	recovery_steer(recovery, timeout, decision);
}
