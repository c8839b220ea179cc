/* What the shared layer knows of a flow. Nothing here is a kernel type, so the same code runs on
 * a socket (hooks.h) and on a test's ACK sequence (replay.h).
 */
#pragma once

#include "../algorithms/contract.h"
#include "keys.h"

/* The kernel's congestion states. */
enum {
	CA_OPEN,
	CA_DISORDER,
	CA_CWR,
	CA_RECOVERY,
	CA_LOSS
};

/* Which ACKs leave the fast path. */
enum {
	ACKS_NONE,
	ACKS_ALL,
	ACKS_SOME, /* those beyond look_at, or of a flight above wake_flight */
	ACKS_UNTIL_USED
};

/* What the hook before each transmission has to do. */
enum {
	SENDS_NONE,
	SENDS_CHECK,
	SENDS_BURST /* the kernel's initial window is leaving, and the rest of the first window waits */
};

enum {
	FIRST_RECOVERY_AHEAD,
	FIRST_RECOVERY_NOW,
	FIRST_RECOVERY_OVER
};

/* Who grows the window. */
enum {
	STEER_AVOIDANCE,
	STEER_ALGORITHM,
	STEER_FASTER_OF_BOTH
};

#define RATE_SHIFT 8 /* so that 32 bits reach a terabyte per second */

/* All that the fast paths read. It lives in the socket's private area, behind CUBIC's state, so a
 * connection that never uses its window costs no allocation. All zeros until init.
 */
struct hot {
	/* For ACKS_SOME, the next sequence number worth a look. Until start-up first begins, the BDP
	 * in bytes that the connection's first segments have shown.
	 */
	u32 look_at;
	u32 rate; /* if not 0, we pace at this rate << RATE_SHIFT */
	u32 arm;
	u16 grow; /* segments to add, once the kernel has found no congestion on this ACK */
	u16 wake_flight;
	u8 phase;
	u8 reason;
	u8 handles_acks;
	u8 handles_sends;
	u8 steer;
	u8 avoidance;
	u8 first_recovery;
	bool has_flow; /* struct flow is this connection's, not a leftover */
	bool after_idle;
	bool keeps;	     /* its window through pauses */
	bool paused;	     /* struct pause holds a window that no response has wanted yet */
	bool started_pacing; /* we turned it on, so we turn it off */
	bool fresh;	     /* has had no start-up yet, here or under another algorithm */
	bool reduced;	     /* the kernel has just asked for a new ssthresh */
	bool undoable;	     /* the latest reduction is the one that ended slow start */
	bool restarted;	     /* the window has just restarted after idleness */
};

/* The socket, for the length of one event. Windows are in segments. */
struct conn {
	u64 now_us;
	u64 bytes_acked;
	u64 bytes_sent;
	u64 bytes_retrans;
	u64 pacing_rate;
	u32 snd_una;
	u32 snd_nxt;
	u32 write_seq;
	u32 receive_window_bytes;
	u32 mss;
	u32 min_rtt_us; /* 0 if unknown */
	u32 cwnd_clamp;
	u32 prior_cwnd; /* before the latest reduction */
	u32 prior_ssthresh;
	u32 in_flight;
	u32 retransmitted;
	u32 delivered;
	u32 delivered_ce;
	u32 lost;
	u32 rtt_us; /* of this ACK; 0 if none */
	u32 acked;  /* by this ACK, cumulatively */
	u8 ca_state;
	bool paced_by_others;
	bool window_limited; /* by the test that Linux makes before it grows a window */

	/* Written back. */
	u8 event; /* for the trace */
	u32 cwnd;
	u32 ssthresh;
	u32 plateau;
	struct hot hot;
};

struct resume {
	u64 jumped_us;
	u32 first_seq; /* of the jump */
	u32 end_seq;
	u8 phase; /* PHASE_WAITING for reconnaissance; 0 when it has no part left to play */
	bool reserved;
};

struct pause {
	u64 began_us;
	u32 window;
	u32 end_seq; /* of the first flight after it */
	bool flight_out;
	bool on_probation;
};

struct recovery {
	u32 first_cwnd;	    /* the draft's W0 */
	u32 first_ssthresh; /* beta times that */
	u32 unresolved;	    /* of the flight at that moment: neither delivered nor lost yet */
	u32 delivered;	    /* of that flight */
	u32 unsent;	    /* of the window, and counted as if delivered */
	u32 least;	    /* that ssthresh may come down to */
	u32 bdp;	    /* as the trains had it, if the window was beyond that */
	u32 began_us;	    /* wraps */
	u32 span_us;	    /* until the flight's latest ACK */
	u32 gap_us;	    /* the longest between two of them */
	u32 high_rtt_us;
	bool paced;
};

/* One round's ACKs. The first only starts the clock. */
struct train {
	u32 segments;
	u32 span_us;
	u32 gap_us;  /* the longest between two ACKs */
	u32 rise_us; /* of the RTT: the queue that the train built */
};

struct trains {
	u64 began_us; /* the newer one */
	u64 stall_ended_us;
	struct train newer, older;
	u32 base_rtt_us;  /* from which the newer one's rise counts */
	u32 peak_rise_us; /* of all before it */
	u32 high_rtt_us;  /* the two highest at the head of a train */
	u32 second_rtt_us;
	u32 carried;
	u32 last_delayed; /* the previous ACK was */
};

struct watch {
	u64 interval_began_us;
	u32 interval_delivered; /* the count at its start */
	u32 interval_rtt_us;	/* its least sample */
	u32 peak_rtt_us;
	u32 bdp;
	u32 exit_cwnd;
	u8 intervals; /* completed since the exit */
	u8 verdict;
	bool pending;	/* an exit awaits its verdict */
	bool path_full; /* so bdp is the path's, and not just the most that the flow tried */
};

struct stopwatch {
	u64 began_us;
	u64 base_bytes;
	u32 next_bytes; /* 0 after the last mark */
};

/* From struct hot, for user space: sock_diag can read socket storage, but not the private area. */
struct shown {
	u32 arm;
	u8 phase; /* 0 once the socket has moved to another congestion control */
	u8 reason;
};

/* In socket storage, from the moment that the flow first uses its window. */
struct flow {
	struct params params; /* a copy, so a flow never sees half of a change */
	struct path_key path;
	struct stopwatch stopwatch;
	u64 began_us;
	u32 round;
	u32 round_end;
	u32 initial_cwnd;
	u32 data_rtt_us;    /* the least sample that was not the handshake's */
	u32 largest_flight; /* of this round */
	u32 peak_flight;    /* of the recent rounds */
	u32 steady_rounds;  /* held back, and with no flight above that */
	u32 waiting_window; /* for SENDS_BURST: the whole first window */
	u32 pipe_base;	    /* the count of deliveries from which a jump has been validated */
	u32 preset_ssthresh;
	u32 crowd_ms;  /* when the crowd of this flow began */
	u32 remainder; /* of growth, in units of SEGMENT */
	u32 expected_cwnd;
	u32 first_delivered; /* the socket's counts at the beginning, and at the previous ACK */
	u32 first_delivered_ce;
	u32 last_delivered;
	u32 last_lost;
	u32 phase;	 /* the algorithm's own, which Careful Resume's may hide */
	bool lost_early; /* in one of its first windows */
	bool congested;	 /* ever since start-up last began */
	struct shown shown;
	struct trains trains;
	struct signal signal; /* the latest; the stack has no room for it on Linux 6.1 */
	struct recovery recovery;
	struct pause pause;
	struct resume resume;
	struct watch watch;
	struct ALGORITHM_STATE state __attribute__((aligned(8)));
};

static inline void announce(struct conn *conn, enum event event)
{
	conn->event = max(conn->event, event);
}

/* The phases in which we steer the kernel's reduction. */
static inline bool reducing(u32 phase)
{
	return phase == PHASE_RECOVERY || phase == PHASE_RETREAT;
}

static inline bool nothing_queued(const struct conn *conn)
{
	return conn->write_seq - conn->snd_nxt < conn->mss;
}

/* More than random loss would explain. */
static inline bool lost_heavily(const struct conn *conn)
{
	return conn->bytes_retrans > max(conn->bytes_sent / 16, 2ull * conn->mss);
}

/* A proxy that answers handshakes near this host leaves the kernel with a minimum RTT that no data
 * will ever see. Call this before anything else reads it.
 */
static inline void correct_min_rtt(struct conn *conn, struct flow *flow)
{
	if (!flow || !conn->hot.has_flow)
		return;
	flow->data_rtt_us = least_rtt(flow->data_rtt_us, conn->rtt_us);
	if (flow->data_rtt_us / 3 > conn->min_rtt_us)
		conn->min_rtt_us = flow->data_rtt_us;
}
