/* What flows tell later flows to the same /24 or /48: the path's size, whether it has lost a first
 * window, and how many have just begun.
 *
 * Flows on other CPUs write a record without a lock. Each field is a hint, and bounded where it is used.
 */
#pragma once

#include "../measure/count.h"
#include "paths.h"

#define PREFIX_ROUNDS 6 /* a flow looks at the record in each of its first rounds */
#define FIRST_ROUNDS  2 /* congestion by then is a first window's */
#define CROWD_RTTS    2 /* flows that begin within this time are a crowd */

/* Times in ms wrap, and 0 is none. */
struct prefix {
	u64 bytes; /* the BDP; 0 if no flow has seen it */
	u64 seen_us;
	u32 lost_ms;
	u32 crowd_ms;
	u32 min_rtt_us;
	u32 crowd;
};

static inline bool learns(const struct flow *flow)
{
	return ALGORITHM.learns && ALGORITHM.learns(&flow->params);
}

static inline u32 now_ms(const struct conn *conn)
{
	return (u32)(conn->now_us / USEC_PER_MSEC) ?: 1;
}

static inline bool within(u32 since_ms, u64 span_us, const struct conn *conn)
{
	return since_ms && (u64)(now_ms(conn) - since_ms) * USEC_PER_MSEC <= span_us;
}

static void prefix_note_bdp(struct prefix *prefix, const struct conn *conn, u64 bdp)
{
	prefix->bytes = bdp * conn->mss;
	prefix->min_rtt_us = conn->min_rtt_us;
	prefix->seen_us = conn->now_us;
}

/* At the beginning of start-up. The signal holds what the connection's own first segments have shown. */
__noinline int prefix_join(const struct conn *conn, struct flow *flow)
{
	struct prefix *prefix, first = {};
	struct estimate *path;
	u32 known;

	if (!conn || !flow)
		return 0;
	path = &flow->signal.path;
	flow->signal.crowd = 1;
	flow->crowd_ms = now_ms(conn);
	flow->signal.prefix_lost = false;
	prefix = find_prefix(flow->path);
	first.seen_us = conn->now_us;
	if (!prefix)
		prefix = add_prefix(flow->path, &first);
	else if (path_expired(prefix->seen_us, conn, flow))
		*prefix = first;
	if (!prefix) {
		count(conn->hot.arm, SLOT_FAILURE_PATH_NOT_SAVED);
		return 0;
	}
	if (!within(prefix->crowd_ms, (u64)CROWD_RTTS * conn->min_rtt_us, conn)) {
		prefix->crowd_ms = flow->crowd_ms;
		prefix->crowd = 0;
	}
	flow->crowd_ms = prefix->crowd_ms;
	flow->signal.crowd = min(__sync_fetch_and_add(&prefix->crowd, 1) + 1, 255);
	flow->signal.prefix_lost = within(prefix->lost_ms, flow->params.resume_lifetime_us, conn);

	/* The flow's own first segments are the fresher evidence. In a crowd they have waited behind
	 * the others', though, and show too small a path.
	 */
	known = same_path(prefix->min_rtt_us, conn) ?
			min(prefix->bytes / conn->mss, UNBOUNDED - 1) :
			0;
	if (path->bdp != UNBOUNDED && (flow->signal.crowd == 1 || path->bdp > known))
		prefix_note_bdp(prefix, conn, path->bdp);
	else if (known)
		path->bdp = known;
	return 0;
}

/* Hears of flows that have begun since, and tells what the trains have shown. */
__noinline int prefix_update(const struct conn *conn, struct flow *flow)
{
	struct prefix *prefix;

	if (!conn || !flow)
		return 0;
	prefix = find_prefix(flow->path);
	if (!prefix)
		return 0;
	if (prefix->crowd_ms == flow->crowd_ms)
		flow->signal.crowd = min(prefix->crowd, 255);
	if (flow->signal.path.bdp != UNBOUNDED)
		prefix_note_bdp(prefix, conn, flow->signal.path.bdp);
	return 0;
}

/* BBR takes a flow before it has resent much, so there the segments marked as lost have to do. */
static inline bool lost_heavily_before_bbr(const struct conn *conn)
{
	return conn->hot.avoidance == AVOIDANCE_BBR &&
	       conn->lost > max(conn->bytes_sent / conn->mss / 16, 2);
}

/* At the end of the first recovery. One lost segment says nothing against the window. */
__noinline int prefix_note_loss(const struct conn *conn, struct flow *flow)
{
	struct prefix *prefix;

	if (!conn || !flow || !flow->lost_early ||
	    !(lost_heavily(conn) || lost_heavily_before_bbr(conn)))
		return 0;
	prefix = find_prefix(flow->path);
	if (prefix) {
		prefix->lost_ms = now_ms(conn);
		prefix->seen_us = conn->now_us;
	}
	return 0;
}
