/* Times the delivery of a flow's first 100 kB, 1 MB and 10 MB. */
#pragma once

#include "count.h"
#include "../shared/flow.h"

#define FIRST_MARK_BYTES 100000
#define LAST_MARK_BYTES	 10000000

static void stopwatch_on_ack(const struct conn *conn, struct stopwatch *stopwatch, bool first_ack)
{
	u32 slot = SLOT_HISTOGRAM_DELIVER_10MB;

	if (first_ack)
		stopwatch->app_limited = conn->app_limited;
	if (conn->app_limited && conn->app_limited != stopwatch->app_limited)
		stopwatch->next_bytes = 0;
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
