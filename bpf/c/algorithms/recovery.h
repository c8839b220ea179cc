/* Rapid Start's first recovery, for a window that may be three times too large: it steers ssthresh
 * to beta times what got through.
 */
#pragma once

#include "contract.h"

struct recovery {
	u32 first_cwnd;	    /* the draft's W0 */
	u32 first_ssthresh; /* beta times that */
	u32 unresolved;	    /* of the flight at that moment: neither delivered nor lost yet */
	u32 delivered;	    /* of that flight */
};

/* The draft starts at s * W0 and takes off a for each segment delivered and s for each lost, where
 * a = 2/3 * (1 - beta) and s = beta + a. That sum is s * unresolved + beta * delivered.
 */
static void recovery_steer(const struct recovery *recovery, struct decision *decision)
{
	u64 cwnd = recovery->first_cwnd, ssthresh = recovery->first_ssthresh;
	u64 window = ((ssthresh + 2 * cwnd) * recovery->unresolved +
		      3 * ssthresh * recovery->delivered) /
		     (3 * cwnd);

	decision->ssthresh = max(window, max(ssthresh / 3, 2));
	decision->plateau = decision->ssthresh * cwnd / ssthresh;
	decision->phase = recovery->unresolved ? PHASE_RECOVERY : PHASE_AVOIDANCE;
}

/* TCP's recovery outlasts the flight that overshot; what it delivers later is not counted. */
static void recovery_on_ack(struct recovery *recovery, const struct signal *ack,
			    struct decision *decision)
{
	recovery->delivered += resolve_flight(&recovery->unresolved, ack);
	recovery_steer(recovery, decision);
}

static void recovery_on_congestion(struct recovery *recovery, const struct signal *congestion,
				   struct decision *decision)
{
	if (decision->phase == PHASE_RECOVERY) { /* a timeout: the rest of the flight is lost */
		recovery->unresolved = 0;
	} else {
		recovery->first_cwnd = congestion->cwnd;
		recovery->first_ssthresh = clamp(congestion->ssthresh, 1, congestion->cwnd);
		/* A paced flight trails its window, and only what was sent can tell what gets through. */
		recovery->unresolved =
			min(congestion->cwnd, (u64)congestion->in_flight + congestion->lost);
	}
	recovery_steer(recovery, decision);
}
