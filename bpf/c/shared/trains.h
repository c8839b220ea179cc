/* Reads bounds on a path's size from trains of ACKs. Each round is one train.
 *
 * An ACK shows how long the path was busy with its segments: no longer than since the previous ACK,
 * and no longer than they waited, which is their RTT above the minimum. So time in which the
 * application, the receiver or our own pace left the path idle never counts. But a train whose RTT
 * ends lower than it began has come back faster than it left, as after a stall. That fall counts too.
 *
 *   at least  segments * minimum RTT / busy time, whoever was the limit
 *   at most   the same, but only if the train built a queue that noise does not explain
 *   noise     A busy link delivers evenly, so its longest wait for a pair is no queue of ours.
 *             Nor is a delay that a trickle meets.
 *
 * An upper bound holds until a train of that size builds no queue.
 */
#pragma once

#include "flow.h"

#define TRAIN_QUEUED	      40 /* a rise of less than this part of the minimum RTT is no queue */
#define TRAIN_QUEUED_LEAST_US 333
#define TRICKLE_QUEUE \
	4 /* segments; a trickle has fewer waiting, and at least twice as many in all */
#define TOGETHER_US	     25	   /* between the ACKs of one slot, for each segment */
#define DELAYED_ACK_LEAST_US 25000 /* Linux waits 40 ms, and others longer */

/* The time between two ACKs, each of which usually covers two segments. */
static inline u32 usual_gap_us(const struct train *train)
{
	return 2ull * (train->busy_us - train->longest_us) / max(train->segments, 1);
}

static inline u32 train_noise_us(const struct train *train)
{
	return minus(max(train->longest_us, train->head_us), usual_gap_us(train));
}

static inline bool train_trickled(const struct train *train)
{
	return train->segments >= 2 * TRICKLE_QUEUE &&
	       (u64)train->queue_us * train->segments < (u64)TRICKLE_QUEUE * train->busy_us;
}

/* A link may stall once and never again. So a single wait counts for two fifths of the RTT at most,
 * and one of over an RTT for nothing where other trains have shown a calm link.
 */
static inline u32 trains_noise_us(const struct trains *trains, u32 newest_us, u64 min_rtt_us)
{
	u32 high_us = max(trains->high_noise_us, newest_us);
	u32 second_us = max(trains->second_noise_us, min(trains->high_noise_us, newest_us));

	if (high_us > min_rtt_us && trains->older.segments && second_us < min_rtt_us / TRAIN_QUEUED)
		return second_us;
	return max(second_us, min(high_us, min_rtt_us * 2 / 5));
}

/* The least queue that is no noise. The flow has met only part of that, and the more there is beside
 * the RTT, the less of it shows in single waits.
 */
static inline u64 sure_queue_us(u64 noise_us, u32 min_rtt_us)
{
	return max(min_rtt_us / TRAIN_QUEUED, TRAIN_QUEUED_LEAST_US) + noise_us + noise_us / 5 +
	       min(noise_us, noise_us * noise_us / max(min_rtt_us, 1));
}

/* After a stall of more than an RTT the ACKs come together, and would show an endless rate. Only one
 * such train is set aside: a link that does it again works that way.
 */
static inline bool trains_stalled(const struct trains *trains, u32 newest_noise_us, u32 min_rtt_us)
{
	return newest_noise_us > min_rtt_us && trains->high_noise_us <= min_rtt_us;
}

static inline u32 trains_bdp(const struct trains *trains, u64 segments, u32 min_rtt_us, u64 busy_us)
{
	if (!busy_us)
		return UNBOUNDED;
	return clamp(segments * min_rtt_us / busy_us, max(trains->carried, 1), UNBOUNDED);
}

/* A train that bounds the path outweighs one that does not. Otherwise the newer counts twice as much. */
__noinline int trains_estimate(const struct trains *trains, u32 min_rtt_us, struct estimate *path)
{
	u64 sure_us, segments = 0, busy_us = 0, doubt_us = 0;
	const struct train *newer, *older;
	u32 newest_noise_us;
	bool bounded;

	if (!trains || !path)
		return 0;
	newer = &trains->newer;
	older = &trains->older;
	newest_noise_us = train_noise_us(newer);
	path->noise_us = trains_noise_us(trains, newest_noise_us, min_rtt_us);
	if (trains_stalled(trains, newest_noise_us, min_rtt_us) && older->segments)
		newer = older;
	path->queue_us = max(newer->queue_us, older->queue_us);
	path->carried = trains->carried;
	sure_us = sure_queue_us(path->noise_us, min_rtt_us);
	bounded = path->queue_us > sure_us;

	if (!bounded || newer->queue_us > sure_us) {
		segments = 2ull * newer->segments;
		busy_us = 2ull * newer->busy_us;
		doubt_us = 2ull * train_noise_us(newer);
	}
	if (!bounded || older->queue_us > sure_us) {
		segments += older->segments;
		busy_us += older->busy_us;
		doubt_us += train_noise_us(older);
	}
	path->least = trains_bdp(trains, segments, min_rtt_us, busy_us);
	path->bdp = path->highest = UNBOUNDED;
	if (bounded) {
		path->bdp = path->least;
		path->highest = trains_bdp(trains, segments, min_rtt_us, minus(busy_us, doubt_us));
	}
	return 0;
}

/* A small response must not displace what a large one has shown. */
static inline bool trains_newer_says_more(const struct trains *trains, u64 sure_us, u32 min_rtt_us)
{
	const struct train *newer = &trains->newer, *older = &trains->older;

	if (newer->queue_us > sure_us || older->queue_us <= sure_us)
		return newer->segments >= older->segments / 4;
	return (u64)newer->segments * older->busy_us >= (u64)older->segments * min_rtt_us;
}

__noinline int trains_start(struct trains *trains, u32 delivered, u32 now_us, bool held_back)
{
	u32 min_rtt_us, noise_us;
	u64 sure_us;

	if (!trains)
		return 0;
	min_rtt_us = trains->min_rtt_us;
	if (trains->running)
		trains->carried = max(trains->carried,
				      ((u64)trains->newer.segments + delivered) * min_rtt_us /
					      max(now_us - trains->began_us, min_rtt_us));
	noise_us = train_noise_us(&trains->newer);
	/* Twice, since later rounds are as scattered, and each of their parts meets that delay anew. */
	if (held_back && train_trickled(&trains->newer))
		noise_us = 2 * trains->newer.queue_us;
	sure_us = sure_queue_us(trains_noise_us(trains, noise_us, min_rtt_us), min_rtt_us);
	if (!trains_stalled(trains, noise_us, min_rtt_us) &&
	    trains_newer_says_more(trains, sure_us, min_rtt_us))
		trains->older = trains->newer;
	trains->second_noise_us =
		max(trains->second_noise_us, min(trains->high_noise_us, noise_us));
	trains->high_noise_us = max(trains->high_noise_us, noise_us);
	trains->newer = (struct train){};
	trains->began_us = now_us;
	trains->running = true;
	return 0;
}

/* The next ACK begins a train. */
static inline void trains_break(struct trains *trains)
{
	trains->running = false;
	trains->odd_gap_us = 0;
}

/* The application or the receiver was the limit, not the window. */
static inline bool held_back(const struct tcp_sock *tp, const struct ack *ack)
{
	bool starved = nothing_queued(tp), blocked = tp->snd_wnd / tp->mss_cache < tp->snd_cwnd;
	bool unfilled = segments_in_flight(tp) + ack->delivered < tp->snd_cwnd;

	return unfilled & (starved | blocked); /* a branch would stay even where nobody asks */
}

/* A receiver sits on the ACK of an odd segment, at the end of a response or of a flight. If the next
 * one is as late, the link is simply that slow.
 */
static inline bool ack_was_delayed(const struct trains *trains, const struct tcp_sock *tp,
				   const struct ack *ack, u32 busy_us)
{
	return (!segments_in_flight(tp) && held_back(tp, ack)) ||
	       (ack->delivered == 1 && !ack->round_start && !trains->last_delayed &&
		trains->newer.segments &&
		busy_us > DELAYED_ACK_LEAST_US + usual_gap_us(&trains->newer));
}

/* The ACKs that a stall has held up belong to its train, also those of the next round. */
static inline bool held_up_by_stall(const struct trains *trains, u32 gap_us)
{
	u32 stall_us = train_noise_us(&trains->newer), rtt_us = trains->min_rtt_us;

	return trains_stalled(trains, stall_us, rtt_us) && gap_us < rtt_us / 4 &&
	       trains->last_us - trains->began_us < stall_us + 2 * rtt_us;
}

/* How long the path has so far needed for all but two of a stretched ACK's segments; 0 if unknown. */
static inline u32 stretch_us(const struct trains *trains, u32 delivered)
{
	const struct train *known =
		trains->newer.segments > trains->older.segments ? &trains->newer : &trains->older;

	if (delivered <= 2 || !known->segments)
		return 0;
	return min((delivered - 2ull) * minus(known->busy_us, train_noise_us(known)) /
			   known->segments,
		   U32_MAX);
}

static inline void trains_extend(struct trains *trains, u32 delivered, u32 gap_us, u32 queue_us)
{
	u32 busy_us = gap_us < queue_us ? gap_us : queue_us, pair_us = busy_us;
	u32 fall_us = minus(trains->head_queue_us, queue_us);
	struct train *train = &trains->newer;

	/* The RTT is the newest segment's. The others have waited with it, or each pair by itself, and
	 * within those limits the ACK tells nothing new.
	 */
	if (delivered > 2) {
		u64 others_us = stretch_us(trains, delivered);

		busy_us = min(gap_us, clamp(others_us * delivered / (delivered - 2), queue_us,
					    (u64)queue_us * (delivered / 2)));
		pair_us = minus(busy_us, others_us);
	}
	train->segments += delivered;
	train->busy_us += busy_us + fall_us - trains->fall_us;
	trains->fall_us = fall_us;
	if (pair_us > train->longest_us)
		train->longest_us = pair_us;
	if (queue_us > train->queue_us)
		train->queue_us = queue_us;
}

static __noinline void trains_on_any_ack(struct sock *sk, struct flow *flow, const struct ack *ack)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct trains *trains = &flow->trains;
	u32 min_rtt_us = min_rtt_us_of(tp, flow), queue_us = minus(ack->rtt_us, min_rtt_us);
	u32 gap_us = (u32)tp->tcp_mstamp - trains->last_us;
	/* After ACKs that passed unseen, a queue may be ours. The very first ACK follows none. */
	u32 busy_us = trains->running ? min(gap_us, queue_us) : trains->min_rtt_us ? 0 : queue_us;

	trains->last_us = tp->tcp_mstamp;
	if (!min_rtt_us)
		return;
	trains->min_rtt_us = min_rtt_us;
	trains->last_delayed = ack_was_delayed(trains, tp, ack, busy_us);
	trains->odd_gap_us = trains->last_delayed ? 0 : DELAYED_ACK_LEAST_US;
	if (!trains->running || (ack->round_start && !held_up_by_stall(trains, gap_us))) {
		trains_start(trains, ack->delivered, tp->tcp_mstamp, held_back(tp, ack));
		trains->newer.head_us = trains->last_delayed ?
						0 :
						minus(busy_us, stretch_us(trains, ack->delivered));
		trains->head_queue_us = trains->last_delayed ? 0 : queue_us;
		trains->fall_us = 0;
	} else if (!trains->last_delayed && ack->rtt_us) {
		trains_extend(trains, ack->delivered, gap_us, queue_us);
	}
}

/* The same, in short for an ACK that has a usual gap, RTT and size. */
static inline void trains_on_ack_within_round(struct sock *sk, struct flow *flow,
					      const struct ack *ack)
{
	struct trains *trains = &flow->trains;
	u32 now_us = tcp_sk(sk)->tcp_mstamp, gap_us = now_us - trains->last_us;

	if (gap_us >= trains->odd_gap_us || ack->rtt_us < trains->min_rtt_us ||
	    ack->delivered > 2) {
		trains_on_any_ack(sk, flow, &(struct ack){ ack->rtt_us, ack->delivered });
		return;
	}
	trains->last_us = now_us;
	trains_extend(trains, ack->delivered, gap_us, ack->rtt_us - trains->min_rtt_us);
}

/* A connection's first segments, such as a certificate chain, are a small train too. Each of them
 * waits at the bottleneck for those before it, and that is all that its RTT has above the minimum.
 *
 * On a steady path a full segment comes back later than the handshake did. Where it does not, ACKs may
 * wait for a slot, as on cable and radio links, so those that come together say nothing of the rate.
 */
static inline void time_first_segments(struct sock *sk, const struct ack_sample *sample)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	u64 mss = tp->mss_cache, min_rtt_us = kernel_min_rtt_us(tp), waited_us, ahead, bdp;
	struct hot *hot = hot_of(sk);

	if (tp->bytes_acked < mss || sample->in_flight < tp->bytes_acked - 1 || sample->rtt_us <= 0)
		return;
	waited_us = minus(sample->rtt_us, min_rtt_us);
	ahead = tp->bytes_acked - mss;
	hot->unsteady |= !waited_us;
	if (ahead < mss || waited_us <= (hot->unsteady ? TOGETHER_US * ahead / mss : 0))
		return;
	bdp = ahead * min_rtt_us / waited_us / mss;
	hot->first_bdp = clamp(bdp, max(hot->first_bdp, 1), U16_MAX);
}
