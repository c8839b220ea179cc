/* Measures what the path has carried, over intervals of a few RTTs, and whether it was full.
 *
 * The best rate times the minimum RTT is only a lower bound of the BDP until the path has shown
 * itself full.
 */
#pragma once

#include "flow.h"

/* One RTT is too short: a swing in delay or a batch of ACKs would pass for rate. */
#define INTERVAL_RTTS 2
/* Intervals after the exit: enough to get through a recovery, and when to stop waiting. */
#define INTERVALS_LEAST 3
#define INTERVALS_MOST	24

static inline void delivery_start_interval(const struct tcp_sock *tp, struct delivery *delivery)
{
	delivery->began_us = tp->tcp_mstamp;
	delivery->base = tp->delivered;
	delivery->drained = false;
}

/* The flow has shown since its exit all that it is likely to. */
static inline bool delivery_settled(const struct delivery *delivery)
{
	return delivery->intervals >= (delivery->full ? INTERVALS_LEAST : INTERVALS_MOST);
}

/* For each ACK that is reviewed. Returns whether an interval has ended with news. */
static inline bool delivery_interval_ends(struct sock *sk, struct flow *flow, u32 rtt_us)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct delivery *delivery = &flow->delivery;
	u32 elapsed_us = (u32)tp->tcp_mstamp - delivery->began_us;
	u64 min_rtt_us = min_rtt_us_of(tp, flow), bdp;
	bool settling;

	/* glide keeps a queue that is not much larger than this. */
	delivery->drained |= rtt_us && rtt_us <= min_rtt_us + min_rtt_us / 10;
	if (!min_rtt_us || elapsed_us < INTERVAL_RTTS * min_rtt_us)
		return false;
	bdp = (tp->delivered - delivery->base) * min_rtt_us / elapsed_us;
	settling = hot_of(sk)->reason && !delivery_settled(delivery);
	delivery->intervals += settling;
	delivery->full |= !delivery->drained && rtt_us;
	delivery_start_interval(tp, delivery);
	delivery->drained = rtt_us <= min_rtt_us + min_rtt_us / 10;
	if (bdp <= delivery->bdp)
		return settling;
	delivery->bdp = bdp;
	return true;
}

/* Random loss and policers come without a queue, and a burst builds one on a path that is far from
 * full. Neither says anything about the path's size.
 */
static inline void delivery_on_congestion(const struct tcp_sock *tp, struct flow *flow,
					  const struct estimate *path)
{
	if (4ull * tp->prior_cwnd > 3ull * path->bdp)
		flow->delivery.full = true;
}
