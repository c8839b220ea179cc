/* What flows tell later flows to the same /24 or /48: the path's size, whether it has lost a first
 * window, and how many have just begun.
 *
 * Flows on other CPUs write a record without a lock. Each field is a hint, and bounded where it is used.
 */
#pragma once

#include "../measure/count.h"
#include "paths.h"

#define PREFIX_ROUNDS  6    /* a flow looks at the record in each of its first rounds */
#define FIRST_ROUNDS   2    /* congestion by then is a first window's */
#define MIXED_LEAST_US 5000 /* RTTs that are closer may be one radio's */
#define CROWD_RTTS     2    /* flows that begin within this time are a crowd */

/* Times in ms wrap, and 0 is none. */
struct prefix {
	u64 bytes; /* the BDP; 0 if no flow has seen it */
	u64 seen_us;
	u32 lost_ms;
	u32 crowd_ms;
	u32 min_rtt_us;
	u32 crowd;
	u32 mixed_ms; /* when its clients last showed that they are not on one path */
};

static inline bool learns(const struct flow *flow)
{
	return ALGORITHM.learns && ALGORITHM.learns(&flow->params);
}

static inline u32 now_ms(const struct tcp_sock *tp)
{
	return (u32)(tp->tcp_mstamp / USEC_PER_MSEC) ?: 1;
}

static inline bool within(const struct tcp_sock *tp, u32 since_ms, u64 span_us)
{
	return since_ms && (u64)(now_ms(tp) - since_ms) * USEC_PER_MSEC <= span_us;
}

static void prefix_note_bdp(struct prefix *prefix, const struct signal *ack, u64 bdp)
{
	prefix->bytes = bdp * ack->mss;
	prefix->min_rtt_us = ack->min_rtt_us;
	prefix->seen_us = ack->now_us;
}

/* A queue or a slow handshake can lengthen an RTT, but a far shorter one is another path's. The prefix
 * then speaks for nobody, as behind a load balancer that rewrites the source.
 */
static inline bool prefix_is_mixed(const struct tcp_sock *tp, const struct flow *flow,
				   struct prefix *prefix, u64 min_rtt_us)
{
	if (min_rtt_us && min_rtt_us + min_rtt_us / 2 + MIXED_LEAST_US < prefix->min_rtt_us)
		prefix->mixed_ms = now_ms(tp);
	return within(tp, prefix->mixed_ms, flow->params.resume_lifetime_us);
}

/* At the beginning of start-up. The signal holds what the connection's own first segments have shown. */
static __noinline void prefix_join(struct sock *sk, struct flow *flow, struct signal *begin)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct prefix *prefix = find_prefix(sk),
		      first = { .seen_us = begin->now_us, .min_rtt_us = begin->min_rtt_us };
	u32 known = 0;

	begin->crowd = flow->crowd = 0;
	if (!prefix)
		prefix = add_prefix(sk, &first);
	else if (path_expired(sk, flow, prefix->seen_us))
		*prefix = first;
	if (!prefix) {
		count(hot_of(sk)->arm, SLOT_FAILURE_PATH_NOT_SAVED);
		return;
	}
	if (prefix_is_mixed(tp, flow, prefix, begin->min_rtt_us))
		return;
	if (!begin->min_rtt_us) /* Fast Open */
		begin->min_rtt_us = prefix->min_rtt_us;
	if (!within(tp, prefix->crowd_ms, (u64)CROWD_RTTS * begin->min_rtt_us)) {
		prefix->crowd_ms = now_ms(tp);
		prefix->crowd = 0;
	}
	flow->crowd_ms = prefix->crowd_ms;
	begin->crowd = flow->crowd = min(__sync_fetch_and_add(&prefix->crowd, 1) + 1, U8_MAX);
	begin->prefix_lost = within(tp, prefix->lost_ms, flow->params.resume_lifetime_us);

	/* The flow's own first segments are the fresher evidence. In a crowd they have waited behind
	 * the others', though, and show too small a path.
	 */
	if (same_path(prefix->min_rtt_us, begin->min_rtt_us))
		known = min(prefix->bytes / begin->mss, UNBOUNDED - 1);
	if (begin->path.bdp != UNBOUNDED && (flow->crowd == 1 || begin->path.bdp > known))
		prefix_note_bdp(prefix, begin, begin->path.bdp);
	else if (known)
		begin->path.bdp = known;
}

/* Hears of flows that have begun since, and tells what the trains have just shown. */
static __noinline void prefix_update(struct sock *sk, struct flow *flow, struct signal *ack)
{
	struct prefix *prefix = find_prefix(sk);
	u32 least = ack->path.least;

	if (!prefix)
		return;
	if (flow->crowd && (u16)prefix->crowd_ms == flow->crowd_ms)
		ack->crowd = flow->crowd = min(prefix->crowd, U8_MAX);
	/* A lower bound alone can earn a first window, but never deny one. */
	if (ack->path.bdp != UNBOUNDED ||
	    (least != UNBOUNDED && least > max(prefix->bytes / ack->mss, 2 * STANDARD_WINDOW)))
		prefix_note_bdp(prefix, ack, least);
}

/* At the end of a reduction. One lost segment says nothing against the window. */
static inline void prefix_note_loss(struct sock *sk, struct flow *flow)
{
	struct prefix *prefix;

	if (!learns(flow) || !flow->lost_early)
		return;
	flow->lost_early = false;
	prefix = lost_heavily(tcp_sk(sk)) ? find_prefix(sk) : NULL;
	if (prefix) {
		prefix->lost_ms = now_ms(tcp_sk(sk));
		prefix->seen_us = tcp_sk(sk)->tcp_mstamp;
	}
}
