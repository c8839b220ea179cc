/* What flows tell later flows to the same /24 or /48: the path's size, whether it has lost a first
 * window, and how many have just begun. A flow that begins alone and learns nothing takes its record
 * away again, so that it displaces none that says something.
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
	u32 unqueued; /* for eviction, since it says only that one flow has just begun */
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

/* The flow's record, made or emptied if it is missing or too old. */
static __noinline struct prefix *prefix_of(struct sock *sk, const struct flow *flow)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct prefix *prefix = find_prefix(sk), first = { .seen_us = tp->tcp_mstamp,
							   .min_rtt_us = min_rtt_us_of(tp, flow),
							   .unqueued = true };

	if (!prefix) {
		prefix = add_prefix(sk, &first);
		if (!prefix)
			count(hot_of(sk)->arm, SLOT_FAILURE_PATH_NOT_SAVED);
	} else if (path_expired(sk, flow, prefix->seen_us)) {
		first.unqueued = prefix->unqueued;
		*prefix = first;
	}
	return prefix;
}

/* True for only one flow, which must then queue the record or remove it. */
static inline bool prefix_claim(struct prefix *prefix)
{
	return prefix->unqueued && __sync_val_compare_and_swap(&prefix->unqueued, true, false);
}

static inline void prefix_keep(struct sock *sk, struct prefix *prefix)
{
	if (prefix_claim(prefix))
		queue_prefix(sk);
}

static inline bool in_latest_crowd(const struct flow *flow, const struct prefix *prefix)
{
	return flow->crowd && (u16)prefix->crowd_ms == flow->crowd_ms;
}

static inline void prefix_drop_if_empty(struct sock *sk, struct flow *flow, struct prefix *prefix)
{
	if (!in_latest_crowd(flow, prefix) || !prefix_claim(prefix))
		return;
	remove_prefix(sk);
	flow->crowd = 0;
}

static void prefix_note_bdp(struct sock *sk, struct prefix *prefix, const struct signal *ack,
			    u64 bdp)
{
	prefix_keep(sk, prefix);
	prefix->bytes = bdp * ack->mss;
	prefix->min_rtt_us = ack->min_rtt_us;
	prefix->seen_us = ack->now_us;
}

/* A queue or a slow handshake can lengthen an RTT, but a far shorter one is another path's. The prefix
 * then speaks for nobody, as behind a load balancer that rewrites the source.
 */
static inline bool prefix_is_mixed(struct sock *sk, const struct flow *flow, struct prefix *prefix,
				   u64 min_rtt_us)
{
	const struct tcp_sock *tp = tcp_sk(sk);

	if (min_rtt_us && min_rtt_us + min_rtt_us / 2 + MIXED_LEAST_US < prefix->min_rtt_us) {
		prefix->mixed_ms = now_ms(tp);
		prefix_keep(sk, prefix);
	}
	return within(tp, prefix->mixed_ms, flow->params.resume_lifetime_us);
}

/* At the beginning of start-up. The signal holds what the connection's own first segments have shown. */
static __noinline void prefix_join(struct sock *sk, struct flow *flow, struct signal *begin)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct prefix *prefix = prefix_of(sk, flow);
	u32 known = 0;

	begin->crowd = flow->crowd = 0;
	if (!prefix || prefix_is_mixed(sk, flow, prefix, begin->min_rtt_us))
		return;
	if (!begin->min_rtt_us) /* Fast Open */
		begin->min_rtt_us = prefix->min_rtt_us;
	if (!within(tp, prefix->crowd_ms, (u64)CROWD_RTTS * begin->min_rtt_us)) {
		prefix->crowd_ms = now_ms(tp);
		prefix->crowd = 0;
	}
	flow->crowd_ms = prefix->crowd_ms;
	begin->crowd = flow->crowd = min(__sync_fetch_and_add(&prefix->crowd, 1) + 1, U8_MAX);
	if (flow->crowd > 1)
		prefix_keep(sk, prefix);
	begin->prefix_lost = within(tp, prefix->lost_ms, flow->params.resume_lifetime_us);

	/* The flow's own first segments are the fresher evidence. In a crowd they have waited behind
	 * the others', though, and show too small a path.
	 */
	if (same_path(prefix->min_rtt_us, begin->min_rtt_us))
		known = min(prefix->bytes / begin->mss, UNBOUNDED - 1);
	if (begin->path.bdp != UNBOUNDED && (flow->crowd == 1 || begin->path.bdp > known))
		prefix_note_bdp(sk, prefix, begin, begin->path.bdp);
	else if (known)
		begin->path.bdp = known;
}

/* Hears of flows that have begun since, and tells what the trains have just shown. A lower bound alone can
 * earn a first window, but never deny one.
 */
static __noinline void prefix_update(struct sock *sk, struct flow *flow, struct signal *ack)
{
	u32 least = ack->path.least;
	bool bounded = ack->path.bdp != UNBOUNDED;
	bool tells = bounded || (least != UNBOUNDED && least > 2 * STANDARD_WINDOW);
	struct prefix *prefix = tells ? prefix_of(sk, flow) : find_prefix(sk);

	if (!prefix)
		return;
	if (in_latest_crowd(flow, prefix))
		ack->crowd = flow->crowd = min(prefix->crowd, U8_MAX);
	if (bounded || (tells && least > prefix->bytes / ack->mss))
		prefix_note_bdp(sk, prefix, ack, least);
	else if (!ack->in_flight && nothing_queued(tcp_sk(sk)))
		prefix_drop_if_empty(sk, flow, prefix);
}

/* At the end of a reduction. One lost segment says nothing against the window. */
static __noinline void prefix_note_loss(struct sock *sk, struct flow *flow)
{
	struct prefix *prefix;

	if (!learns(flow) || !flow->lost_early)
		return;
	flow->lost_early = false;
	prefix = lost_heavily(tcp_sk(sk)) ? prefix_of(sk, flow) : NULL;
	if (prefix) {
		prefix->lost_ms = now_ms(tcp_sk(sk));
		prefix->seen_us = tcp_sk(sk)->tcp_mstamp;
		prefix_keep(sk, prefix);
	}
}

/* At the close. */
static __noinline void prefix_leave(struct sock *sk, struct flow *flow)
{
	struct prefix *prefix;

	if (!learns(flow))
		return;
	prefix_note_loss(sk, flow);
	prefix = flow->crowd == 1 ? find_prefix(sk) : NULL; /* a crowd's record says something */
	if (prefix)
		prefix_drop_if_empty(sk, flow, prefix);
}
