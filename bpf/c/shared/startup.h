/* The shared layer: a flow's life, from init to close, for any algorithm.
 *
 *                 window used             exit
 *   init --> waiting ------> slow start --------> (the algorithm's last phase) --> avoidance
 *               ^                                                                     |
 *               +-------- reduction undone, or restart after idle (after_idle) -------+
 *
 * The functions are global so that the verifier checks each once, which keeps loading quick.
 * It wants their pointers tested in return. flow is NULL until the window is used, and for good
 * if there was no memory for it.
 */
#pragma once

#include "decide.h"
#include "params.h"

/* Calls one of the algorithm's hooks, if it has it. */
#define ASK(hook, flow, signal, decision)                                                  \
	do {                                                                               \
		if (ALGORITHM.hook)                                                        \
			ALGORITHM.hook(&(flow)->state, &(flow)->params, signal, decision); \
	} while (0)

/* Below half of its window a flow has no use for a larger one, so start-up has nothing to do. */
static inline bool window_wanted(u32 cwnd, u32 ssthresh, u64 segments)
{
	return 2 * segments > cwnd || cwnd >= ssthresh;
}

static void adopt_params(struct hot *hot, const struct params *params)
{
	hot->reno = params->avoidance == AVOIDANCE_RENO;
	hot->after_idle = params->after_idle == 1;
}

static void read_signal(const struct conn *conn, const struct flow *flow, struct signal *signal)
{
	u32 delivered = conn->delivered - flow->last_delivered;
	bool window_full = (u64)conn->in_flight + delivered >= conn->cwnd;
	bool receiver_full = conn->receive_window_bytes < (u64)conn->cwnd * conn->mss;

	signal->now_us = conn->now_us;
	signal->bytes_acked = conn->bytes_acked;
	signal->bytes_sent = conn->bytes_sent - conn->bytes_retrans;
	signal->pacing_rate = conn->pacing_rate;
	signal->rtt_us = conn->rtt_us;
	signal->min_rtt_us = conn->min_rtt_us;
	signal->delivered = delivered;
	signal->lost = conn->lost - flow->last_lost;
	signal->in_flight = conn->in_flight;
	signal->cwnd = conn->cwnd;
	signal->ssthresh = conn->ssthresh;
	signal->initial_cwnd = flow->initial_cwnd;
	signal->mss = conn->mss;
	signal->held_back = !window_full && (nothing_queued(conn) || receiver_full);
	signal->paced = flow->params.pacing || conn->paced_by_others;
}

__noinline int startup_init(struct conn *conn)
{
	const struct params *params = current_params();

	if (!conn)
		return 0;
	/* For a flow that meets congestion before it uses its window, and so never takes a copy. */
	if (params)
		adopt_params(&conn->hot, params);
	conn->hot.fresh = conn->bytes_acked <= 1; /* the SYN counts as a byte */
	count(conn->hot.arm, SLOT_TOTAL_FLOWS_STARTED);
	set_phase(conn, NULL, PHASE_WAITING);
	conn->event = EVENT_START;
	return 0;
}

/* Global, since the verifier would follow a static loop once for each way into it. */
__noinline int wipe_state(struct flow *flow)
{
	volatile u64 *words;

	if (!flow)
		return 0;
	words = (u64 *)&flow->state;
	for (u32 i = 0; i * sizeof(u64) < sizeof(flow->state); i++)
		words[i] = 0;
	return 0;
}

static void adopt_flow(struct conn *conn, struct flow *flow)
{
	copy_params(&flow->params, conn->hot.arm);
	adopt_params(&conn->hot, &flow->params);
	conn->hot.has_flow = true;
	flow->initial_cwnd = conn->cwnd;
	flow->watch = (struct watch){};
	flow->resume = (struct resume){};
	flow->stopwatch = (struct stopwatch){ .began_us = conn->now_us,
					      .base_bytes = conn->bytes_acked,
					      .next_bytes = FIRST_MARK_BYTES };
	if (flow->params.resume && conn->hot.fresh)
		flow->resume.phase = PHASE_WAITING;
}

/* The application wants the window: the algorithm takes over, from a clean slate. */
__noinline int startup_begin(struct conn *conn, struct flow *flow)
{
	struct decision decision = { .phase = PHASE_SLOW_START };
	struct signal begin = {};

	if (!conn)
		return 0;
	if (!flow) {
		count(conn->hot.arm, SLOT_FAILURE_NO_MEMORY);
		return set_phase(conn, NULL, PHASE_SLOW_START);
	}
	if (!conn->hot.has_flow)
		adopt_flow(conn, flow);
	wipe_state(flow);
	flow->phase = PHASE_SLOW_START;
	flow->began_us = conn->now_us;
	flow->round = flow->largest_flight = flow->remainder = 0;
	flow->round_end = conn->snd_una - conn->acked; /* so the next ACK starts a round */
	flow->first_delivered = flow->last_delivered = conn->delivered - conn->acked;
	flow->first_delivered_ce = conn->delivered_ce;
	flow->last_lost = conn->lost;
	count_phase(conn, PHASE_SLOW_START);

	read_signal(conn, flow, &begin);
	begin.first_flight = conn->hot.fresh && !conn->retransmitted;
	conn->hot.fresh = false;
	ASK(on_begin, flow, &begin, &decision);
	return apply(conn, flow, &decision);
}

__noinline int ask_on_ack(struct flow *flow, const struct signal *ack, struct decision *decision)
{
	if (flow && ack && decision)
		ASK(on_ack, flow, ack, decision);
	return 0;
}

/* A round ends when the first byte that was unsent at its start is acknowledged. */
static bool track_round(const struct conn *conn, struct flow *flow)
{
	if (!after(conn->snd_una, flow->round_end))
		return false;
	flow->round_end = conn->snd_nxt;
	flow->round++;
	return true;
}

__noinline int startup_on_ack(struct conn *conn, struct flow *flow)
{
	struct decision decision = {};
	struct signal ack = {};

	if (!conn)
		return 0;
	if (!flow) { /* the kernel runs plain slow start; only its end is left to notice */
		if (in_slow_start(conn->hot.phase) && conn->cwnd >= conn->ssthresh) {
			count_exit(conn, NULL, REASON_SSTHRESH, conn->cwnd);
			set_phase(conn, NULL, PHASE_AVOIDANCE);
		}
		return 0;
	}
	watch_on_ack(conn, flow);
	if (conn->hot.phase == PHASE_AVOIDANCE)
		return set_phase(conn, flow, PHASE_AVOIDANCE);

	read_signal(conn, flow, &ack);
	ack.round_start = track_round(conn, flow);
	flow->last_delivered = conn->delivered;
	flow->last_lost = conn->lost;
	if (ack.round_start) /* or one old burst would let a trickle grow the window for ever */
		flow->largest_flight = 0;
	flow->largest_flight = max(flow->largest_flight, ack.in_flight + ack.delivered);
	/* If congestion avoidance took the last step, ours starts over. */
	if (conn->cwnd > flow->expected_cwnd)
		flow->remainder = 0;

	decision.phase = flow->phase;
	if (flow->phase == PHASE_RECOVERY && conn->ca_state < CA_CWR)
		decision.phase = PHASE_AVOIDANCE;
	else if (flow->phase != PHASE_RETREAT)
		ask_on_ack(flow, &ack, &decision);
	if (flow->resume.phase)
		resume_on_ack(conn, flow, &ack, &decision);
	return apply(conn, flow, &decision);
}

/* The kernel enters CWR for an ECN mark, but also for a drop in this host's own queue and for a loss
 * that a tail probe repaired. Only a mark is counted in delivered_ce.
 */
static enum reason congestion_reason(const struct conn *conn, const struct flow *flow)
{
	if (conn->ca_state == CA_LOSS)
		return REASON_TIMEOUT;
	if (conn->ca_state == CA_CWR && conn->delivered_ce != (flow ? flow->first_delivered_ce : 0))
		return REASON_ECN;
	return REASON_LOSS;
}

static void on_congestion(struct conn *conn, struct flow *flow)
{
	struct decision decision = { .phase = PHASE_AVOIDANCE };
	bool exits = in_slow_start(conn->hot.phase);
	bool steered = exits && conn->hot.phase != PHASE_WAITING && conn->ca_state != CA_LOSS;
	struct signal congestion = {};

	if (exits)
		count_exit(conn, flow, congestion_reason(conn, flow), conn->prior_cwnd);
	if (!flow) {
		set_phase(conn, NULL, PHASE_AVOIDANCE);
		return;
	}
	watch_on_congestion(conn, &flow->watch);
	read_signal(conn, flow, &congestion);
	if (steered && resume_on_probation(flow)) {
		resume_on_congestion(flow, &congestion, &decision);
	} else if (conn->hot.phase == PHASE_RECOVERY && conn->ca_state == CA_LOSS) {
		/* The kernel keeps ssthresh, which the algorithm had only begun to bring down. */
		decision.phase = PHASE_RECOVERY;
		ASK(on_congestion, flow, &congestion, &decision);
		decision.phase = PHASE_AVOIDANCE;
	} else {
		resume_finish(flow, true);
		if (steered)
			ASK(on_congestion, flow, &congestion, &decision);
	}
	flow->phase = decision.phase;
	apply(conn, flow, &decision);
}

static void end_first_recovery(struct conn *conn)
{
	if (!conn->hot.in_first_recovery)
		return;
	conn->hot.in_first_recovery = false;
	conn->hot.recovered = true;
	observe(conn->hot.arm, SLOT_HISTOGRAM_FIRST_RECOVERY, conn->bytes_retrans);
}

/* conn->ca_state is the new state. Path MTU discovery enters CA_LOSS too, but reduces nothing. */
__noinline int startup_on_state(struct conn *conn, struct flow *flow)
{
	bool reduced;

	if (!conn)
		return 0;
	reduced = conn->hot.reduced;
	conn->hot.reduced = false;
	if (reduced)
		conn->hot.undoable = in_slow_start(conn->hot.phase);
	if (conn->ca_state < CA_CWR)
		end_first_recovery(conn);
	else if (conn->ca_state > CA_CWR && !conn->hot.recovered)
		conn->hot.in_first_recovery = true;

	/* A timeout within a recovery asks for no new ssthresh, yet ends the algorithm's part. */
	if (reduced || (conn->ca_state == CA_LOSS &&
			(conn->hot.phase == PHASE_RECOVERY || conn->hot.phase == PHASE_RETREAT)))
		on_congestion(conn, flow);
	return 0;
}

static void return_to_slow_start(struct conn *conn, struct flow *flow)
{
	watch_give_verdict(conn, flow);
	resume_finish(flow, false);
	conn->hot.reason = conn->hot.grow = 0;
	conn->hot.undoable = false;
	count(conn->hot.arm, SLOT_TOTAL_FLOWS_RESUMED);
	set_phase(conn, flow, PHASE_WAITING);
	announce(conn, EVENT_RESUME);
}

/* The kernel is about to put back the window and ssthresh from before a spurious reduction. */
__noinline int startup_on_undo(struct conn *conn, struct flow *flow)
{
	if (!conn || !conn->hot.undoable)
		return 0;
	if (flow)
		flow->watch.path_full = false;
	if (conn->prior_ssthresh > max(conn->cwnd, conn->prior_cwnd))
		return_to_slow_start(conn, flow);
	return 0;
}

/* The kernel has shrunk the window of an idle flow. What the algorithm knew is stale. */
__noinline int startup_on_restart(struct conn *conn, struct flow *flow)
{
	if (!conn)
		return 0;
	conn->hot.restarted = false;
	if (in_slow_start(conn->hot.phase)) {
		if (flow && flow->resume.phase != PHASE_WAITING)
			resume_finish(flow, false);
		return set_phase(conn, flow, PHASE_WAITING);
	}
	if (conn->hot.after_idle && conn->cwnd < conn->ssthresh && conn->ca_state < CA_CWR)
		return_to_slow_start(conn, flow);
	else
		set_phase(conn, flow, PHASE_AVOIDANCE);
	return 0;
}

__noinline int startup_close(struct conn *conn, struct flow *flow)
{
	u64 again;
	u32 arm;

	if (!conn)
		return 0;
	arm = conn->hot.arm;
	if (flow) {
		watch_give_verdict(conn, flow);
		resume_finish(flow, false);
	}
	end_first_recovery(conn);
	if (in_slow_start(conn->hot.phase))
		count(arm, SLOT_TOTAL_CLOSED_IN_SLOW_START);
	count_by(arm, SLOT_LIVE + conn->hot.phase, -1);
	count(arm, SLOT_TOTAL_FLOWS_CLOSED);
	count_by(arm, SLOT_TOTAL_SENT_BYTES, conn->bytes_sent);

	again = conn->retransmitted;
	if (again) {
		count(arm, SLOT_TOTAL_RETRANSMITTING_FLOWS);
		count_by(arm, SLOT_TOTAL_RETRANSMITTED_BYTES, conn->bytes_retrans);
		count_by(arm, SLOT_TOTAL_RETRANSMITTED_SEGMENTS, again);
		count_by(arm, SLOT_TOTAL_RETRANSMITTED_SEGMENTS_SQUARED, again * again);
	}
	conn->hot.wants_pacing = false;
	announce(conn, EVENT_CLOSE);
	return 0;
}
