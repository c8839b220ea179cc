/* Slow start as RFC 5681 has it, counting segments as Linux does: it ends only on congestion or
 * at ssthresh. The shared layer sees to both.
 */
#pragma once

#include "contract.h"

struct classic_state {
};

static void classic_on_review(struct classic_state *state, const struct params *params,
			      const struct signal *ack, struct decision *decision)
{
	decision->gain = SEGMENT;
}

DEFINE_ALGORITHM(classic, .on_review = classic_on_review, .control = true);
