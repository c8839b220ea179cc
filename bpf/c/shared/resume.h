/* Careful Resume, RFC 9959, around any algorithm: a path that carried a known amount lately is
 * offered half of that at once, on probation.
 *
 *   reconnaissance --> unvalidated --> validating --> the algorithm alone
 *                           +---------------+-- congestion --> safe retreat
 *
 * The algorithm sees every ACK until it leaves slow start, and this layer amends its decisions.
 * Probation outlasts such an exit.
 */
#pragma once

#include "../measure/count.h"
#include "paths.h"
#include "retreat.h"

#define RESUME_LEAST_WINDOWS 4 /* a record of fewer initial windows would gain nothing */

/* Saves what the flow has measured. A flow that never filled the path only knows a lower bound,
 * which must not replace a better record.
 */
__noinline int resume_observe(const struct conn *conn, const struct flow *flow)
{
	struct path seen = {}, *saved;

	if (!conn || !flow || flow->watch.bdp < RESUME_LEAST_WINDOWS * flow->initial_cwnd)
		return 0;
	seen.bytes = (u64)flow->watch.bdp * conn->mss;
	seen.seen_us = conn->now_us;
	seen.min_rtt_us = conn->min_rtt_us;

	saved = find_path(flow->path);
	if (!saved) {
		if (save_path(flow->path, &seen))
			count(conn->hot.arm, SLOT_FAILURE_PATH_NOT_SAVED);
	} else if (flow->watch.path_full || seen.bytes >= saved->bytes ||
		   path_expired(saved->seen_us, conn, flow)) {
		/* In place, to keep another connection's reservation. */
		saved->bytes = seen.bytes;
		saved->seen_us = seen.seen_us;
		saved->min_rtt_us = seen.min_rtt_us;
	}
	return 0;
}

/* Ends Careful Resume's part. A jump that met congestion takes its record with it. */
__noinline int resume_finish(struct flow *flow, bool congested)
{
	struct path *saved;

	if (!flow)
		return 0;
	flow->resume.phase = 0;
	if (!flow->resume.reserved)
		return 0;
	flow->resume.reserved = false;
	if (congested) {
		forget_path(flow->path);
		return 0;
	}
	saved = find_path(flow->path);
	if (saved)
		saved->in_use = 0;
	return 0;
}

/* Returns the window to jump to, with the record reserved, or 0. */
static u32 resume_reserve(const struct conn *conn, struct flow *flow)
{
	struct path *saved = find_path(flow->path);
	u64 jump;

	if (!saved)
		return 0;
	if (path_expired(saved->seen_us, conn, flow)) {
		forget_path(flow->path);
		return 0;
	}
	if (!same_path(saved->min_rtt_us, conn))
		return 0;

	/* Reaching ssthresh would end slow start, and leave the jump unpaced and unvalidated. */
	jump = min(saved->bytes / conn->mss / 2, min(conn->cwnd_clamp, conn->ssthresh - 1));
	if (flow->params.max_jump)
		jump = min(jump, flow->params.max_jump);
	if (jump <= conn->cwnd || __sync_val_compare_and_swap(&saved->in_use, 0, 1))
		return 0;
	flow->resume.reserved = true;
	return jump;
}

/* Overrules the algorithm. An exit is dropped together with the phase that would have followed it. */
static void resume_pace(const struct conn *conn, u32 cwnd, struct decision *decision)
{
	enum phase phase = in_slow_start(decision->phase) ? decision->phase : PHASE_SLOW_START;

	*decision = (struct decision){ .cwnd = cwnd,
				       .pace = PACE_REQUIRED,
				       .rate = rate_of(cwnd, conn->mss, conn->min_rtt_us),
				       .actions = decision->actions,
				       .phase = phase };
}

static void resume_reconnoitre(const struct conn *conn, struct flow *flow, const struct signal *ack,
			       struct decision *decision)
{
	u32 jump;

	/* All of the first window must be acknowledged in order, however large the algorithm made it. */
	if (conn->delivered - flow->first_delivered < flow->initial_cwnd ||
	    (flow->round == 1 && conn->snd_una != flow->round_end))
		return;
	/* A flow that sends nothing after its jump would hold the record until it closes. */
	if (ack->held_back || nothing_queued(conn))
		return;
	jump = resume_reserve(conn, flow);
	if (!jump) {
		flow->resume.phase = 0;
		return;
	}
	flow->resume.phase = PHASE_UNVALIDATED;
	flow->resume.jumped_us = conn->now_us;
	flow->resume.first_seq = conn->snd_nxt;
	flow->pipe_base = conn->delivered - conn->in_flight;
	decision->actions |= ACTION_RESUME_JUMP;
	resume_pace(conn, jump, decision);
}

static void resume_unvalidated(const struct conn *conn, struct flow *flow, const struct signal *ack,
			       struct decision *decision)
{
	struct resume *resume = &flow->resume;
	u32 flight = ack->in_flight + ack->delivered;
	u32 unused = max(pipe_of(conn, flow), flow->initial_cwnd);

	if (flight < conn->cwnd && !after(conn->snd_una, resume->first_seq) &&
	    conn->now_us - resume->jumped_us < conn->min_rtt_us) {
		resume_pace(conn, conn->cwnd, decision);
		return;
	}
	decision->grow = 0;
	if (flight > unused) {
		decision->cwnd = flight;
		resume->end_seq = conn->snd_nxt;
		resume->phase = PHASE_VALIDATING;
	} else { /* the jump went unused */
		decision->cwnd = unused;
		resume_finish(flow, false);
	}
}

__noinline int resume_on_ack(const struct conn *conn, struct flow *flow, const struct signal *ack,
			     struct decision *decision)
{
	if (!conn || !flow || !ack || !decision)
		return 0;
	switch (flow->resume.phase) {
	case PHASE_WAITING:
		if (decision->phase == PHASE_SLOW_START && !decision->leave)
			resume_reconnoitre(conn, flow, ack, decision);
		break;
	case PHASE_UNVALIDATED:
		resume_unvalidated(conn, flow, ack, decision);
		break;
	case PHASE_VALIDATING:
		if (!after(flow->resume.end_seq, conn->snd_una))
			resume_finish(flow, false);
		break;
	}
	return 0;
}

static inline bool resume_on_probation(const struct flow *flow)
{
	return flow->resume.phase == PHASE_UNVALIDATED || flow->resume.phase == PHASE_VALIDATING;
}
