/* Turns each ACK into a signal: rounds, flights and trains. */
#pragma once

#include "pause.h"
#include "trains.h"

/* Fills in what the socket shows. What is known of the path stays as it is. */
__noinline int read_signal(const struct conn *conn, struct flow *flow)
{
	bool window_full, receiver_full;
	struct signal *signal;

	if (!conn || !flow)
		return 0;
	signal = &flow->signal;
	signal->now_us = conn->now_us;
	signal->bytes_acked = conn->bytes_acked;
	signal->bytes_sent = conn->bytes_sent - conn->bytes_retrans;
	signal->pacing_rate = conn->pacing_rate;
	signal->rtt_us = conn->rtt_us;
	signal->min_rtt_us = conn->min_rtt_us;
	signal->delivered = conn->delivered - flow->last_delivered;
	signal->lost = conn->lost - flow->last_lost;
	signal->in_flight = conn->in_flight;
	signal->cwnd = conn->cwnd;
	signal->ssthresh = conn->ssthresh;
	signal->initial_cwnd = flow->initial_cwnd;
	signal->receive_window = conn->receive_window_bytes / conn->mss;
	signal->mss = conn->mss;
	signal->paced = flow->params.pacing || conn->paced_by_others;
	signal->round_start = signal->delayed = signal->first_flight = false;

	window_full = (u64)conn->in_flight + signal->delivered >= conn->cwnd;
	receiver_full = signal->receive_window < conn->cwnd;
	signal->held_back = !window_full && (nothing_queued(conn) || receiver_full);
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

/* A flow that its application or buffers hold back may stay in slow start for life. Once its flights
 * have stopped growing, its ACKs take the fast path until a larger flight comes.
 */
#define STEADY_ROUNDS 8

static void track_flight(struct flow *flow, const struct signal *ack)
{
	u32 flight = ack->in_flight + ack->delivered;

	if (ack->round_start) { /* or one old burst would let a trickle grow the window for ever */
		flow->largest_flight = 0;
		flow->steady_rounds++;
	}
	flow->largest_flight = max(flow->largest_flight, flight);
	if (flight > flow->peak_flight + flow->peak_flight / 4 || flight >= ack->cwnd) {
		flow->peak_flight = flight;
		flow->steady_rounds = 0;
	}
}

static void rest_if_steady(struct conn *conn, struct flow *flow)
{
	u32 peak = flow->peak_flight;

	/* Linux's HyStart never looks away, and would count other rounds than ours. */
	if (ALGORITHM.hystart)
		return;
	if (flow->steady_rounds < STEADY_ROUNDS || !in_slow_start(flow->phase) ||
	    resume_on_probation(flow) || flow->pause.flight_out || !flow->signal.held_back)
		return;
	watch_schedule(conn, flow, false);
	if (!conn->hot.handles_acks)
		conn->hot.look_at = conn->snd_una + (1u << 30);
	conn->hot.handles_acks = ACKS_SOME;
	conn->hot.wake_flight = clamp(min(peak + peak / 4, conn->cwnd - 1), 1, U16_MAX);
	conn->hot.rate = 0;
	conn->hot.handles_sends = conn->hot.started_pacing || conn->hot.paused;
}

/* Brings the signal and all measurements up to date. */
__noinline int measure_ack(struct conn *conn, struct flow *flow)
{
	bool saw_last_ack;

	if (!conn || !flow)
		return 0;
	saw_last_ack = conn->hot.handles_acks == ACKS_ALL;
	if (!saw_last_ack)
		skip_unseen_acks(conn, flow);
	read_signal(conn, flow);
	flow->signal.round_start = track_round(conn, flow);
	flow->last_delivered = conn->delivered;
	flow->last_lost = conn->lost;
	track_flight(flow, &flow->signal);
	if (saw_last_ack && conn->ca_state < CA_CWR)
		trains_on_ack(&flow->trains, &flow->signal);
	pause_on_ack(conn, flow);
	/* If congestion avoidance took the last step, ours starts over. */
	if (conn->cwnd > flow->expected_cwnd)
		flow->remainder = 0;
	return 0;
}
