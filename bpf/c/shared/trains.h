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

static inline u32 queued_us_of(u32 min_rtt_us)
{
	return max(min_rtt_us / TRAIN_QUEUED, TRAIN_QUEUED_LEAST_US);
}

/* A silence before a train means that the queue which we built is gone. */
static bool trains_drained(const struct trains *trains, u32 now_us, u32 min_rtt_us)
{
	u32 silence_us = now_us - trains->began_us - trains->newer.span_us;

	if (!trains->running) /* only the very first train is known to follow nothing */
		return !trains->high_rtt_us;
	return silence_us > min_rtt_us / TRAIN_DRAINED + usual_gap_us(&trains->newer);
}

__noinline int trains_start(struct trains *trains, const struct ack *ack, u32 now_us,
			    u32 min_rtt_us)
{
	u32 rtt_us;

	if (!trains || !ack)
		return 0;
	rtt_us = ack->delayed ? 0 : ack->rtt_us;
	if (trains->running)
		trains->carried = max(trains->carried,
				      ((u64)trains->newer.segments + ack->delivered) * min_rtt_us /
					      max(now_us - trains->began_us, min_rtt_us));
	trains->base_rtt_us = min_rtt_us;
	if (trains_drained(trains, now_us, min_rtt_us)) {
		trains->base_rtt_us = max(rtt_us, min_rtt_us);
		trains_note_jitter(trains, rtt_us);
	}
	trains->queued |= trains->newer.rise_us >= queued_us_of(min_rtt_us);
	/* A small response must not displace what a large one has shown. */
	if (trains->newer.segments >= trains->older.segments / 4)
		trains->older = trains->newer;
	trains->newer = (struct train){ .rise_us = minus(rtt_us, trains->base_rtt_us) };
	trains->began_us = now_us;
	trains->running = true;
	return 0;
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
	if (max(newer->rise_us, older->rise_us) < queued_us_of(min_rtt_us)) {
		least_span_us = min(least_span_us, by_rise_us);
		/* Once the path has shown a queue, a long train was paced near its rate on purpose. */
		if (!trains->queued || older->span_us < min_rtt_us / 2)
			span_us = min(span_us, by_rise_us);
	}
	path->bdp = trains_bdp(trains, segments, min_rtt_us, span_us);
	path->highest = trains_bdp(trains, segments, min_rtt_us, least_span_us);
	path->carried = trains->carried;
	path->jitter_us = trains_jitter_us(trains, min_rtt_us);
	return 0;
}

/* The application or the receiver was the limit, not the window. */
static inline bool held_back(const struct tcp_sock *tp, const struct ack *ack)
{
	return segments_in_flight(tp) + ack->delivered < tp->snd_cwnd &&
	       (nothing_queued(tp) || tp->snd_wnd / tp->mss_cache < tp->snd_cwnd);
}

/* A receiver sits on the ACK of an odd segment, at the end of a response or of a flight. If the next
 * one is as late, the link is simply that slow.
 */
static inline bool trains_ack_delayed(const struct trains *trains, const struct tcp_sock *tp,
				      const struct ack *ack, u32 gap_us)
{
	return (!segments_in_flight(tp) && held_back(tp, ack)) ||
	       (gap_us > DELAYED_ACK_LEAST_US && ack->delivered == 1 && !ack->round_start &&
		!trains->last_delayed && trains->newer.segments &&
		gap_us > DELAYED_ACK_LEAST_US + usual_gap_us(&trains->newer));
}

enum {
	STALL_NONE,
	STALL_ENDING, /* what is acknowledged within an RTT of its end was sent before that */
	STALL_OVER
};

/* When a link stalls for more than an RTT, the ACKs that it held arrive together, and would show an
 * endless rate. Only one stall is set aside: a link that does it again works that way.
 */
static inline bool trains_stall_ends(const struct trains *trains, const struct ack *ack, u32 gap_us,
				     u32 min_rtt_us)
{
	const struct train *known = trains->newer.segments ? &trains->newer : &trains->older;

	return gap_us > min_rtt_us && trains->stall == STALL_NONE && trains->running &&
	       known->segments && ack->rtt_us / 2 > min_rtt_us &&
	       gap_us > min_rtt_us + 2 * usual_gap_us(known);
}

static inline void trains_extend(struct trains *trains, const struct ack *ack, u32 gap_us)
{
	struct train *train = &trains->newer;

	train->segments += ack->delivered;
	train->span_us += gap_us;
	if (gap_us > train->gap_us)
		train->gap_us = gap_us;
	if (ack->rtt_us > trains->base_rtt_us + train->rise_us)
		train->rise_us = ack->rtt_us - trains->base_rtt_us;
}

/* For an ACK that begins a round, ends a flight or follows a long gap. Also sets ack->delayed. */
static __noinline void trains_on_odd_ack(struct sock *sk, struct flow *flow, struct ack *ack,
					 u32 gap_us)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct trains *trains = &flow->trains;
	u32 now_us = tp->tcp_mstamp, min_rtt_us = min_rtt_us_of(tp, flow);
	bool starts = ack->round_start || !trains->running;

	if (!min_rtt_us)
		return;
	ack->delayed = trains->last_delayed = trains_ack_delayed(trains, tp, ack, gap_us);
	if (!ack->delayed && trains_stall_ends(trains, ack, gap_us, min_rtt_us)) {
		trains->stall = STALL_ENDING;
		trains->stall_ended_us = now_us;
	}
	if (trains->stall == STALL_ENDING) { /* until the first train that begins afterwards */
		if (now_us - trains->stall_ended_us < min_rtt_us)
			ack->delayed = true;
		else if (starts)
			trains->stall = STALL_OVER;
	}
	if (starts)
		trains_start(trains, ack, now_us, min_rtt_us);
	else if (!ack->delayed && trains->stall != STALL_ENDING)
		trains_extend(trains, ack, gap_us);
	trains->odd_gap_us = ack->delayed || trains->stall == STALL_ENDING ?
				     0 :
				     min(min_rtt_us, DELAYED_ACK_LEAST_US);
}

static inline void trains_on_ack(struct sock *sk, struct flow *flow, struct ack *ack)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct trains *trains = &flow->trains;
	u32 gap_us = (u32)tp->tcp_mstamp - trains->began_us - trains->newer.span_us;

	if (gap_us >= trains->odd_gap_us || ack->round_start || !tp->packets_out)
		trains_on_odd_ack(sk, flow, ack, gap_us);
	else
		trains_extend(trains, ack, gap_us);
}

/* A connection's first segments, such as a certificate chain, are a small train too. Each of them
 * waits at the bottleneck for those before it, and that is all that its RTT has above the minimum.
 */
static inline void time_first_segments(struct sock *sk, const struct ack_sample *sample)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	u64 mss = tp->mss_cache, min_rtt_us = kernel_min_rtt_us(tp), bdp;

	if (tp->bytes_acked < 2 * mss || sample->in_flight < tp->bytes_acked - 1 ||
	    sample->rtt_us <= 0 || sample->rtt_us <= min_rtt_us)
		return;
	bdp = (tp->bytes_acked - mss) * min_rtt_us / (sample->rtt_us - min_rtt_us) / mss;
	hot_of(sk)->first_bdp = clamp(bdp, max(hot_of(sk)->first_bdp, 1), U16_MAX);
}
