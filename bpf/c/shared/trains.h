/* Reads a path's size from trains of ACKs.
 *
 * A window that is sent faster than the bottleneck comes back as a train of ACKs at the bottleneck's
 * rate, some rounds before a queue stands. Each round is one train, and
 *
 *   bdp = segments * minimum RTT / the train's length
 */
#pragma once

#include "flow.h"

/* In parts of the minimum RTT. */
#define TRAIN_DRAINED 4	 /* after so long a silence, the queue that we built is gone */
#define TRAIN_QUEUED  20 /* a smaller rise of the RTT may be noise */

#define TRAIN_QUEUED_LEAST_US 333
#define DELAYED_ACK_LEAST_US  25000 /* Linux waits 40 ms, and others longer */

/* The RTT at the head of a train, where we have queued nothing, exceeds the minimum by jitter. A
 * stall does the same, but only once. So a single excess counts for two fifths of the RTT at most,
 * and none for more than the whole.
 */
static void trains_note_jitter(struct trains *trains, u32 rtt_us)
{
	trains->second_rtt_us = max(trains->second_rtt_us, min(trains->high_rtt_us, rtt_us));
	trains->high_rtt_us = max(trains->high_rtt_us, rtt_us);
}

static u32 trains_jitter_us(const struct trains *trains, u64 min_rtt_us)
{
	u64 credible_us =
		clamp(minus(trains->second_rtt_us, min_rtt_us), min_rtt_us * 2 / 5, min_rtt_us);

	return min(minus(trains->high_rtt_us, min_rtt_us), credible_us);
}

/* The time between two ACKs, each of which usually covers two segments. */
static inline u64 usual_gap_us(const struct train *train)
{
	return 2ull * train->span_us / max(train->segments, 1);
}

/* A silence before a train means that the queue which we built is gone. */
static bool trains_drained(const struct trains *trains, const struct signal *ack)
{
	u64 silence_us = ack->now_us - trains->began_us - trains->newer.span_us;

	if (!trains->began_us) /* only the very first train is known to follow nothing */
		return !trains->high_rtt_us;
	return silence_us > ack->min_rtt_us / TRAIN_DRAINED + usual_gap_us(&trains->newer);
}

static void trains_start(struct trains *trains, const struct signal *ack, u32 rtt_us)
{
	u64 took_us = max(ack->now_us - trains->began_us, ack->min_rtt_us);
	u64 delivered = (u64)trains->newer.segments + ack->delivered;

	if (trains->began_us)
		trains->carried = max(trains->carried, delivered * ack->min_rtt_us / took_us);
	trains->base_rtt_us = ack->min_rtt_us;
	if (trains_drained(trains, ack)) {
		trains->base_rtt_us = max(rtt_us, ack->min_rtt_us);
		trains_note_jitter(trains, rtt_us);
	}
	trains->peak_rise_us = max(trains->peak_rise_us, trains->newer.rise_us);
	/* A small response must not displace what a large one has shown. */
	if (trains->newer.segments >= trains->older.segments / 4)
		trains->older = trains->newer;
	trains->newer = (struct train){};
	trains->began_us = ack->now_us;
}

static void trains_extend(struct trains *trains, const struct signal *ack)
{
	struct train *train = &trains->newer;
	u32 span_us = min(ack->now_us - trains->began_us, U32_MAX);

	train->segments += ack->delivered;
	train->gap_us = max(train->gap_us, span_us - train->span_us);
	train->span_us = span_us;
}

static inline u32 trains_bdp(const struct trains *trains, u64 segments, u32 min_rtt_us, u64 span_us)
{
	if (!segments || !span_us)
		return UNBOUNDED;
	return clamp(segments * min_rtt_us / span_us, max(trains->carried, 1), UNBOUNDED);
}

/* The end of a first window is paced blindly, so its train may show little more than that pace. */
static inline bool only_first_window(const struct trains *trains)
{
	return trains->newer.segments + trains->older.segments < 2 * STANDARD_WINDOW;
}

/* The newer train counts twice as much as the older. */
__noinline int trains_estimate(const struct trains *trains, u32 min_rtt_us, struct estimate *path)
{
	u64 queued_us = max(min_rtt_us / TRAIN_QUEUED, TRAIN_QUEUED_LEAST_US);
	u64 segments, span_us, least_span_us, by_rise_us;
	const struct train *newer, *older;

	if (!trains || !path)
		return 0;
	newer = &trains->newer;
	older = &trains->older;
	segments = 2ull * newer->segments + older->segments;

	/* Links that release ACKs in batches leave gaps in a train, so its longest gap is left out. */
	span_us = 2ull * (newer->span_us - newer->gap_us) + older->span_us;
	least_span_us = span_us - older->gap_us;

	/* Trains that built no queue show the sender's pace, and not the path's. Sent at three times
	 * the path's rate, a train would have raised the RTT by two thirds of its length.
	 */
	by_rise_us = (2ull * newer->rise_us + older->rise_us) * 3 / 2;
	if (only_first_window(trains))
		least_span_us = min(least_span_us, by_rise_us);
	if (max(newer->rise_us, older->rise_us) < queued_us) {
		least_span_us = min(least_span_us, by_rise_us);
		/* Once the path has shown a queue, a long train was paced near its rate on purpose. */
		if (trains->peak_rise_us < queued_us || older->span_us < min_rtt_us / 2)
			span_us = min(span_us, by_rise_us);
	}
	path->bdp = trains_bdp(trains, segments, min_rtt_us, span_us);
	path->highest = trains_bdp(trains, segments, min_rtt_us, least_span_us);
	path->carried = trains->carried;
	path->jitter_us = trains_jitter_us(trains, min_rtt_us);
	return 0;
}

/* Some ACKs have taken the fast path, so counting starts from here, with a new train. */
static inline void skip_unseen_acks(const struct conn *conn, struct flow *flow)
{
	flow->last_delivered = conn->delivered - conn->acked;
	flow->last_lost = conn->lost;
	flow->trains.began_us = 0;
}

/* A receiver sits on the ACK of an odd segment, at the end of a response or of a flight. If the next
 * one is as late, the link is simply that slow.
 */
static bool trains_ack_delayed(const struct trains *trains, const struct signal *ack)
{
	const struct train *train = &trains->newer;
	u64 gap_us = ack->now_us - trains->began_us - train->span_us;

	return (ack->held_back && !ack->in_flight) ||
	       (!ack->round_start && !trains->last_delayed && ack->delivered == 1 &&
		train->segments && gap_us > DELAYED_ACK_LEAST_US + usual_gap_us(train));
}

/* When a link stalls for more than an RTT, the ACKs that it held arrive together, and would show an
 * endless rate. Only one stall is set aside: a link that does it again works that way.
 */
static bool trains_stall_ends(const struct trains *trains, const struct signal *ack)
{
	const struct train *known = trains->newer.segments ? &trains->newer : &trains->older;
	u64 gap_us = ack->now_us - trains->began_us - trains->newer.span_us;

	return !trains->stall_ended_us && trains->began_us && known->segments &&
	       ack->rtt_us / 2 > ack->min_rtt_us &&
	       gap_us > ack->min_rtt_us + 2 * usual_gap_us(known);
}

/* What is acknowledged within an RTT of the stall's end was sent before it. */
static inline bool trains_held_up(const struct trains *trains, u64 time_us,
				  const struct signal *ack)
{
	return trains->stall_ended_us && time_us < trains->stall_ended_us + ack->min_rtt_us;
}

__noinline int trains_on_ack(struct trains *trains, struct signal *ack)
{
	if (!trains || !ack || !ack->min_rtt_us)
		return 0;
	ack->delayed = trains->last_delayed = trains_ack_delayed(trains, ack);
	if (!ack->delayed && trains_stall_ends(trains, ack))
		trains->stall_ended_us = ack->now_us;
	ack->delayed |= trains_held_up(trains, ack->now_us, ack);

	if (ack->round_start || !trains->began_us)
		trains_start(trains, ack, ack->delayed ? 0 : ack->rtt_us);
	else if (!ack->delayed && !trains_held_up(trains, trains->began_us, ack))
		trains_extend(trains, ack);
	if (!ack->delayed)
		trains->newer.rise_us =
			max(trains->newer.rise_us, minus(ack->rtt_us, trains->base_rtt_us));
	return trains_estimate(trains, ack->min_rtt_us, &ack->path);
}

/* The BDP in bytes that a connection's first flight shows, or 0. Each of its segments waits at the
 * bottleneck for those before it, and that is all that its RTT has above the minimum.
 */
static inline u32 first_train_bytes(u64 bytes_acked, u32 mss, u32 rtt_us, u32 min_rtt_us)
{
	if (bytes_acked < 2ull * mss || rtt_us <= min_rtt_us)
		return 0;
	return min((bytes_acked - mss) * min_rtt_us / (rtt_us - min_rtt_us), U32_MAX);
}
