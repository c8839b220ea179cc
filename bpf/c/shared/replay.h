/* Lets a test drive the shared layer and the algorithm through BPF_PROG_RUN, with no socket: it
 * plays the kernel's part, one event at a time. Never loaded with the congestion control.
 */
#pragma once

#include "startup.h"

enum step {
	STEP_INIT,
	STEP_BEGIN,
	STEP_ACK,
	STEP_STATE,
	STEP_UNDO,
	STEP_RESTART,
	STEP_CLOSE,
	STEP_BURST_END,
	STEP_PAUSE,
	STEP_PAUSE_END,
};

struct replay_call {
	struct conn conn;
	enum step step;
	u32 flow; /* its index; one beyond the map is a flow without memory */
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 4);
	__type(key, u32);
	__type(value, struct flow);
} replayed_flow SEC(".maps");

SEC("syscall")
int replay(struct replay_call *call)
{
	struct conn conn = call->conn;
	u32 index = call->flow;
	struct flow *flow = NULL;

	if (conn.hot.has_flow || call->step == STEP_BEGIN)
		flow = bpf_map_lookup_elem(&replayed_flow, &index);
	correct_min_rtt(&conn, flow);
	switch (call->step) {
	case STEP_INIT:
		startup_init(&conn);
		break;
	case STEP_BEGIN:
		startup_begin(&conn, flow);
		break;
	case STEP_ACK:
		startup_on_ack(&conn, flow);
		break;
	case STEP_STATE:
		startup_on_state(&conn, flow);
		break;
	case STEP_UNDO:
		startup_on_undo(&conn, flow);
		break;
	case STEP_RESTART:
		startup_on_restart(&conn, flow);
		break;
	case STEP_CLOSE:
		startup_close(&conn, flow);
		break;
	case STEP_BURST_END:
		release_first_window(&conn, flow);
		break;
	case STEP_PAUSE:
		pause_begin(&conn, flow);
		break;
	case STEP_PAUSE_END:
		pause_end(&conn, flow);
		break;
	}
	conn.min_rtt_us = call->conn.min_rtt_us; /* it is never written back */
	call->conn = conn;
	return 0;
}
