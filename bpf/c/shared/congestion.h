/* What loss, ECN marks and timeouts do to a flow. */
#pragma once

#include "decide.h"
#include "retreat.h"
#include "signal.h"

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

/* Neither of those says that the flight at hand overshot the path. Linux even reports a repaired tail
 * only with the first ACK of the next response.
 */
static inline bool flight_overshot(const struct conn *conn, const struct flow *flow)
{
	return conn->ca_state != CA_CWR || congestion_reason(conn, flow) == REASON_ECN;
}

/* An algorithm can leave while the loss of its last flights is still on its way back. */
static inline bool left_too_late(const struct conn *conn, const struct flow *flow)
{
	return !flow->congested && flow->watch.pending && conn->hot.phase == PHASE_AVOIDANCE &&
	       conn->prior_cwnd / 3 > flow->signal.path.bdp;
}

static void on_congestion(struct conn *conn, struct flow *flow)
{
	struct decision decision = { .phase = PHASE_AVOIDANCE };
	bool exits = in_slow_start(conn->hot.phase), began = conn->hot.phase != PHASE_WAITING;

	if (exits)
		count_exit(conn, flow, congestion_reason(conn, flow), conn->prior_cwnd);
	conn->hot.paused = false;
	if (!flow) {
		set_phase(conn, NULL, PHASE_AVOIDANCE);
		return;
	}
	flow->last_delivered = conn->delivered; /* ACKs may have taken the fast path */
	read_signal(conn, flow);
	watch_on_congestion(conn, flow);
	if (exits && began)
		flow->lost_early = flow->round <= FIRST_ROUNDS;

	if (conn->ca_state == CA_LOSS) {
		if (conn->hot.phase == PHASE_RECOVERY)
			recovery_on_timeout(&flow->recovery, &flow->signal, &decision);
		else if (conn->hot.phase == PHASE_RETREAT)
			decision.ssthresh = max(conn->ssthresh, retreat_landing(&flow->recovery));
	} else if (resume_on_probation(flow)) {
		retreat_begin(conn, flow, &flow->signal, &decision);
		flow->recovery.first_ssthresh =
			(u64)conn->cwnd * flow->params.resume_beta_permille / PERMILLE;
		decision.actions |= ACTION_RESUME_RETREAT;
	} else if (flow->pause.on_probation && flight_overshot(conn, flow)) {
		retreat_begin(conn, flow, &flow->signal, &decision);
		decision.actions |= ACTION_KEPT_WINDOW_RETREAT;
	} else if (((exits && began) || left_too_late(conn, flow)) &&
		   flow->params.recovery == RECOVERY_DELIVERED &&
		   conn->hot.avoidance != AVOIDANCE_BBR && flight_overshot(conn, flow)) {
		recovery_begin(&flow->recovery, &flow->signal, &decision);
	}
	resume_finish(flow, true);
	flow->pause = (struct pause){};
	flow->congested = true;
	flow->phase = decision.phase;
	apply(conn, flow, &decision);
}

static void end_first_recovery(struct conn *conn, struct flow *flow)
{
	if (conn->hot.first_recovery != FIRST_RECOVERY_NOW)
		return;
	conn->hot.first_recovery = FIRST_RECOVERY_OVER;
	if (conn->hot.avoidance != AVOIDANCE_BBR) /* which takes over when it has barely begun */
		observe(conn->hot.arm, SLOT_HISTOGRAM_FIRST_RECOVERY, conn->bytes_retrans);
	if (flow && learns(flow))
		prefix_note_loss(conn, flow);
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
		end_first_recovery(conn, flow);
	else if (conn->ca_state > CA_CWR && conn->hot.first_recovery == FIRST_RECOVERY_AHEAD)
		conn->hot.first_recovery = FIRST_RECOVERY_NOW;
	/* No further ACK may come before the next response, which is not to be paced. */
	if (flow && conn->ca_state < CA_CWR && conn->hot.phase == PHASE_RECOVERY) {
		flow->phase = PHASE_AVOIDANCE;
		set_phase(conn, flow, PHASE_AVOIDANCE);
	}

	/* A timeout within a recovery asks for no new ssthresh, yet ends our part in it. */
	if (reduced || (conn->ca_state == CA_LOSS && reducing(conn->hot.phase)))
		on_congestion(conn, flow);
	return 0;
}
