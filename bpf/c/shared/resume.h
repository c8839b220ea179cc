/* Careful Resume, RFC 9959, around any algorithm: a path that carried a known amount lately is
 * offered half of that at once, on probation.
 *
 *   reconnaissance --> unvalidated --> validating --> the algorithm alone
 *                           +---------------+-- congestion --> safe retreat
 *
 * The algorithm sees every ACK throughout. This layer amends its decisions.
 */
#pragma once

#include "../measure/count.h"
#include "flow.h"

#define RESUME_LEAST_WINDOWS 4 /* a record of fewer initial windows would gain nothing */

struct path {
	u64 bytes; /* carried in one minimum RTT */
	u64 seen_us;
	u64 in_use;
	u32 min_rtt_us;
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 16384);
	__type(key, struct path_key);
	__type(value, struct path);
} paths SEC(".maps");

/* These three copy the key to the stack, since Linux 6.1 takes none from a function's argument. */
static __always_inline struct path *find_path(const struct flow *flow)
{
	struct path_key key = flow->path;

	return bpf_map_lookup_elem(&paths, &key);
}

static __always_inline long save_path(const struct flow *flow, const struct path *path)
{
	struct path_key key = flow->path;

	return bpf_map_update_elem(&paths, &key, path, BPF_ANY);
}

static __always_inline void forget_path(const struct flow *flow)
{
	struct path_key key = flow->path;

	bpf_map_delete_elem(&paths, &key);
}

static bool path_expired(const struct path *path, const struct conn *conn, const struct flow *flow)
{
	return minus(conn->now_us, path->seen_us) > flow->params.resume_lifetime_us;
}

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

	saved = find_path(flow);
	if (!saved) {
		if (save_path(flow, &seen))
			count(conn->hot.arm, SLOT_FAILURE_PATH_NOT_SAVED);
	} else if (flow->watch.path_full || seen.bytes >= saved->bytes ||
		   path_expired(saved, conn, flow)) {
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
		forget_path(flow);
		return 0;
	}
	saved = find_path(flow);
	if (saved)
		saved->in_use = 0;
	return 0;
}

/* Returns the window to jump to, with the record reserved, or 0. */
static u32 resume_reserve(const struct conn *conn, struct flow *flow)
{
	struct path *saved = find_path(flow);
	u64 rtt_us = conn->min_rtt_us, jump;

	if (!saved)
		return 0;
	if (path_expired(saved, conn, flow)) {
		forget_path(flow);
		return 0;
	}
	/* So different an RTT means another path. */
	if (2 * rtt_us <= saved->min_rtt_us || rtt_us > 10ull * saved->min_rtt_us)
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

	/* A flow that sends nothing after its jump would hold the record until it closes. */
	if (conn->delivered - flow->first_delivered < flow->initial_cwnd || ack->held_back ||
	    nothing_queued(conn))
		return;
	jump = resume_reserve(conn, flow);
	if (!jump) {
		flow->resume.phase = 0;
		return;
	}
	flow->resume.phase = PHASE_UNVALIDATED;
	flow->resume.jumped_us = conn->now_us;
	flow->resume.first_seq = conn->snd_nxt;
	flow->resume.pipe = conn->in_flight;
	decision->actions |= ACTION_RESUME_JUMP;
	resume_pace(conn, jump, decision);
}

static void resume_unvalidated(const struct conn *conn, struct flow *flow, const struct signal *ack,
			       struct decision *decision)
{
	struct resume *resume = &flow->resume;
	u32 flight = ack->in_flight + ack->delivered;

	resume->pipe += ack->delivered;
	if (flight < conn->cwnd && !after(conn->snd_una, resume->first_seq) &&
	    conn->now_us - resume->jumped_us < conn->min_rtt_us) {
		resume_pace(conn, conn->cwnd, decision);
		return;
	}
	decision->grow = 0;
	if (flight > max(resume->pipe, flow->initial_cwnd)) {
		decision->cwnd = flight;
		resume->end_seq = conn->snd_nxt;
		resume->phase = PHASE_VALIDATING;
	} else { /* the jump went unused */
		decision->cwnd = max(resume->pipe, flow->initial_cwnd);
		resume_finish(flow, false);
	}
}

/* The window stays at half of the pipe until the kernel's recovery is over. Then slow start may take
 * it up to beta times all that the jump did get through.
 */
static void resume_retreat(const struct conn *conn, struct flow *flow, const struct signal *ack,
			   struct decision *decision)
{
	struct resume *resume = &flow->resume;

	resume->pipe += resolve_flight(&resume->unresolved, ack);

	*decision = (struct decision){ .phase = PHASE_RETREAT };
	if (conn->ca_state >= CA_CWR)
		return;
	decision->ssthresh = max((u64)resume->pipe * resume->beta_permille / PERMILLE, 2);
	decision->plateau = resume->pipe;
	decision->phase = PHASE_AVOIDANCE;
	resume->phase = 0;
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
		flow->resume.pipe += ack->delivered;
		if (!after(flow->resume.end_seq, conn->snd_una))
			resume_finish(flow, false);
		break;
	case PHASE_RETREAT:
		resume_retreat(conn, flow, ack, decision);
		break;
	}
	return 0;
}

static inline bool resume_on_probation(const struct flow *flow)
{
	return flow->resume.phase == PHASE_UNVALIDATED || flow->resume.phase == PHASE_VALIDATING;
}

static void resume_on_congestion(struct flow *flow, const struct signal *congestion,
				 struct decision *decision)
{
	struct resume *resume = &flow->resume;

	resume_finish(flow, true);
	resume->phase = PHASE_RETREAT;
	resume->unresolved = congestion->in_flight + congestion->lost;
	resume->beta_permille = (u64)congestion->ssthresh * PERMILLE / congestion->cwnd;
	decision->ssthresh = clamp(resume->pipe / 2, 2, congestion->ssthresh);
	decision->phase = PHASE_RETREAT;
	decision->actions |= ACTION_RESUME_RETREAT;
}
