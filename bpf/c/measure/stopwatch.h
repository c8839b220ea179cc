/* Times the delivery of 100 kB, 1 MB and 10 MB from the start of a response. A flow counts once for
 * each of these marks, with its first response that gets so far.
 */
#pragma once

#include "count.h"
#include "../shared/flow.h"

#define FIRST_MARK_BYTES 100000
#define LAST_MARK_BYTES	 10000000

static inline void stopwatch_restart(struct stopwatch *stopwatch, u64 now_us, u64 bytes_acked)
{
	stopwatch->began_us = now_us;
	stopwatch->base_bytes = bytes_acked;
}

/* How many more bytes can be acknowledged without reaching a mark. A new response only adds to that. */
static inline u32 stopwatch_slack(const struct conn *conn, const struct stopwatch *stopwatch)
{
	if (!stopwatch->next_bytes)
		return U32_MAX;
	return minus(stopwatch->base_bytes + stopwatch->next_bytes - 1, conn->bytes_acked);
}

static void stopwatch_on_ack(const struct conn *conn, struct stopwatch *stopwatch)
{
	u32 slot = SLOT_HISTOGRAM_DELIVER_10MB;

	if (!stopwatch->next_bytes ||
	    conn->bytes_acked - stopwatch->base_bytes < stopwatch->next_bytes)
		return;

	if (stopwatch->next_bytes < LAST_MARK_BYTES)
		slot = stopwatch->next_bytes == FIRST_MARK_BYTES ? SLOT_HISTOGRAM_DELIVER_100KB :
								   SLOT_HISTOGRAM_DELIVER_1MB;
	observe(conn->hot.arm, slot, conn->now_us - stopwatch->began_us);
	stopwatch->next_bytes =
		stopwatch->next_bytes < LAST_MARK_BYTES ? 10 * stopwatch->next_bytes : 0;
}
