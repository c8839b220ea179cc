/* Adds a finished response to its arm's sums. */
#pragma once

#include "../measure/scale.h"
#include "timed.h"

/* Connections above one initial window fall into classes that double, the first ending at 32 KiB. */
#define FIRST_CLASS_LOG2 14

__noinline int rtt_band(u32 rtt_us)
{
	return (rtt_us >= 10 * USEC_PER_MSEC) + (rtt_us >= 30 * USEC_PER_MSEC) +
	       (rtt_us >= 100 * USEC_PER_MSEC) + (rtt_us >= 300 * USEC_PER_MSEC);
}

__noinline int response_size(u64 bytes, u32 window_bytes)
{
	return bytes <= window_bytes ? 0 : 1 + (bytes > 100000) + (bytes > 1000000);
}

__noinline int connection_size(u64 bytes, u32 window_bytes)
{
	u32 doublings = minus(log2_floor(min(bytes, U32_MAX)), FIRST_CLASS_LOG2);

	return bytes <= window_bytes ? 0 : min(1 + doublings, CONNECTION_SIZES - 1);
}

__noinline int logarithm(u64 value)
{
	return log2_fixed(clamp(value, 1, U32_MAX));
}

/* Puts a connection into a cell, or with a sign of -1 takes it out again. Its time and size are
 * divided among so many parts.
 */
__noinline int enter(struct cell *cell, const struct total *total, u64 parts, u32 rtt_us, u64 sign)
{
	u64 rtt, time, loss;

	if (!cell || !total || !total->responses)
		return 0;
	rtt = logarithm(rtt_us);
	time = logarithm(total->time_us / parts) - rtt;
	ADD(cell->connections, sign);
	ADD(cell->rtt, sign * rtt);
	ADD(cell->time, sign * time);
	ADD(cell->time_squares, sign * time * time);
	ADD(cell->size, sign * logarithm(total->bytes / parts));
	if (!total->resent_bytes)
		return 0;
	loss = total->resent_bytes * SHARE_SCALE / (total->bytes + total->resent_bytes);
	ADD(cell->lossy, sign);
	ADD(cell->loss, sign * loss);
	ADD(cell->loss_squares, sign * loss * loss);
	return 0;
}

static inline void add_total(struct total *total, const struct total *response)
{
	ADD(total->responses, 1);
	ADD(total->time_us, response->time_us);
	ADD(total->bytes, response->bytes);
	ADD(total->resent_bytes, response->resent_bytes);
}

/* As enter. The room is how much shorter the connection could be without the causes that are start-up's. */
__noinline int enter_breakdown(struct breakdown *sums, const struct timed *timed, u64 sign)
{
	u64 time_us, winnable_us, room;

	if (!sums || !timed)
		return 0;
	time_us = max(timed->whole.time_us, 1);
	ADD(sums->connections, sign);
	ADD(sums->time_us, sign * time_us);
	for (u32 i = 0; i < CAUSES; i++)
		if (timed->spent_us[i])
			ADD(sums->shares[i], sign * (timed->spent_us[i] * SHARE_SCALE / time_us));
	winnable_us = timed->spent_us[CAUSE_WINDOW] + timed->spent_us[CAUSE_LOSS];
	if (!winnable_us)
		return 0;
	room = minus(logarithm(time_us), logarithm(minus(time_us, winnable_us)));
	ADD(sums->room, sign * room);
	ADD(sums->room_squares, sign * room * room);
	return 0;
}

__noinline int enter_connection(struct timings *timings, const struct timed *timed, u32 size,
				u64 sign)
{
	const struct total *of_size;
	u64 band, class;

	if (!timings || !timed || !timed->whole.responses)
		return 0;
	enter_breakdown(&timings->breakdowns[below(timed->whole.bytes > timed->window_bytes, 2)],
			timed, sign);
	if (timed->spare)
		return 0;
	band = below(rtt_band(timed->rtt_us), RTT_BANDS);
	class = below(connection_size(timed->whole.bytes, timed->window_bytes), CONNECTION_SIZES);
	enter(&timings->by_connection[band][class], &timed->whole, 1, timed->rtt_us, sign);
	class = below(size, RESPONSE_SIZES);
	of_size = &timed->by_size[class];
	enter(&timings->by_response[band][class], of_size, of_size->responses, timed->rtt_us, sign);
	return 0;
}

/* The connection's earlier entries make way for new ones, so the sums need not wait for its end. */
__noinline int tally(struct timed *timed, const struct total *response)
{
	struct timings *timings;
	u64 size, bucket;
	u32 arm;

	if (!timed || !response)
		return 0;
	arm = timed->arm;
	timings = bpf_map_lookup_elem(&arm_timings, &arm);
	if (!timings) /* The connection has outlived its trial. */
		return 0;
	size = below(response_size(response->bytes, timed->window_bytes), RESPONSE_SIZES);
	bucket = below(bucket_of(min(response->time_us, U32_MAX)), TIME_BUCKETS);
	add_total(&timings->responses[size].total, response);
	ADD(timings->responses[size].buckets[bucket], 1);

	enter_connection(timings, timed, size, -1);
	for (u32 i = 0; i < CAUSES; i++) {
		timed->spent_us[i] += timed->blame.spent_us[i];
		ADD(timings->spent_us[size][i], timed->blame.spent_us[i]);
	}
	add_total(&timed->whole, response);
	add_total(&timed->by_size[size], response);
	enter_connection(timings, timed, size, 1);
	return 0;
}
