/* Times the delivery of 100 kB, 1 MB and 10 MB from the start of a response. A flow counts once for
 * each of these marks, with its first response that gets so far.
 */
#pragma once

#include "count.h"
#include "../shared/flow.h"

#define STOPWATCH_MARKS 3
#define STOPWATCH_IDLE	(1u << 30) /* bytes that pass between two looks once all are timed */

static inline bool stopwatch_runs(const struct flow *flow)
{
	return flow->watch.marks < STOPWATCH_MARKS;
}

static inline u64 stopwatch_next_mark(const struct flow *flow)
{
	u8 marks = flow->watch.marks;

	return flow->stopwatch.base_bytes + (!marks ? 100000 : marks == 1 ? 1000000 : 10000000);
}

static inline void stopwatch_restart(const struct tcp_sock *tp, struct flow *flow)
{
	flow->stopwatch = (struct stopwatch){ tp->tcp_mstamp, tp->bytes_acked };
}

/* How many more bytes can be acknowledged without reaching a mark. A new response only adds to that. */
static inline u32 stopwatch_slack(const struct tcp_sock *tp, const struct flow *flow)
{
	if (!stopwatch_runs(flow))
		return STOPWATCH_IDLE;
	return minus(stopwatch_next_mark(flow) - 1, tp->bytes_acked);
}

static inline void stopwatch_on_ack(struct sock *sk, struct flow *flow)
{
	const u32 width = SLOT_HISTOGRAM_DELIVER_1MB - SLOT_HISTOGRAM_DELIVER_100KB;
	const struct tcp_sock *tp = tcp_sk(sk);

	if (stopwatch_runs(flow) && tp->bytes_acked >= stopwatch_next_mark(flow))
		observe(hot_of(sk)->arm, SLOT_HISTOGRAM_DELIVER_100KB + width * flow->watch.marks++,
			tp->tcp_mstamp - flow->stopwatch.began_us);
}

/* Data is about to enter an empty pipe. If a write found it so, the kernel's mark says that, and a
 * response begins. Otherwise one ACK has covered a whole flight, or this is a retransmission.
 */
static inline void stopwatch_on_tx_start(struct sock *sk)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct flow *flow =
		tp->app_limited == tp->delivered && !tp->packets_out ? flow_of(sk) : NULL;

	if (flow)
		stopwatch_restart(tp, flow);
}
