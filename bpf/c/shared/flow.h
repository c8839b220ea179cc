/* What we keep of a flow. machine.h draws its states. Windows are in segments. */
#pragma once

#include "../algorithms/contract.h"
#include "../kernel/socket.h"

enum state {
	STATE_NONE, /* before init, and after the close */
	STATE_WAITING,
	STATE_STARTUP,
	STATE_RESTING,
	STATE_REDUCING,
	STATE_DONE,
};

/* How far a loan has come. loan.h draws these. */
enum loan_stage {
	LOAN_NONE,
	LOAN_FIRST,	/* the rest of a first window waits for the kernel's own to leave */
	LOAN_KEPT,	/* a window waits, during a pause, for a response that wants it */
	LOAN_PACED,	/* it is out, but Linux would have sent it too, so only its pace is ours */
	LOAN_PROBATION, /* it is out, after a pause that Linux would shrink it for */
	LOAN_UNVALIDATED, /* Careful Resume's jump is leaving */
	LOAN_VALIDATING,  /* it has left */
};

/* What the hooks have to do. */
enum work {
	WORK_WAKE = 1 << 0,   /* the next ACK or send may begin or restart something */
	WORK_ACKS = 1 << 1,   /* add up every ACK */
	WORK_LOOKS = 1 << 2,  /* see only those beyond look_at, or of a flight above wake_flight */
	WORK_BBR = 1 << 3,    /* the next ACK hands the flow over */
	WORK_GROWS = 1 << 4,  /* the window grows by our plan alone, and not by the kernel's */
	WORK_PAUSES = 1 << 5, /* a send with nothing in flight ends a pause */
	WORK_SENDS = 1 << 6,  /* a send may take up a kept window */
	WORK_HOLDS = 1 << 7,  /* before a send, the window is set to a cut's landing */
};

enum first_recovery {
	FIRST_RECOVERY_AHEAD,
	FIRST_RECOVERY_NOW,
	FIRST_RECOVERY_OVER
};

#define RATE_SHIFT \
	8 /* a stored rate is in bytes per second, shifted so that it reaches a terabyte */

/* In the socket's private area, behind CUBIC's state, so a connection that never uses its window
 * costs no allocation. All zeros until init.
 */
struct hot {
	/* Derived, and written by settle.h alone. */
	u32 look_at; /* an ACK beyond this sequence number ends a round, or reaches a mark */
	u32 rate;    /* if not 0, we pace at it */
	u16 wake_flight;
	u8 work;
	u8 phase;
	u8 burst; /* segments that may leave at once, however slow the pace */

	u8 state;
	u16 grow;      /* segments to add, once the kernel has found no congestion on this ACK */
	u16 first_bdp; /* as the connection's first segments have shown it; 0 if they have not */
	u16 marks;     /* the count of ECN marks when the last reduction ended; wraps */
	u32 arm;
	u8 loan;
	u8 reason; /* of the exit; 0 in slow start */
	u8 avoidance;
	u8 first_recovery;
	bool has_flow;	     /* struct flow is this connection's, not a leftover */
	bool started_pacing; /* we turned it on, so we turn it off */
	bool restarted;	     /* the kernel has just shrunk an idle window */
	bool after_idle : 1;
	bool fresh : 1;		 /* has had no start-up yet, here or under another algorithm */
	bool unsteady : 1;	 /* one of its first segments came back sooner than the handshake */
	bool asked_ssthresh : 1; /* the kernel has, just now, and so begins a reduction */
	bool undoable : 1;	 /* the latest reduction ended slow start, and may prove needless */
};

/* The algorithm's last decision, which holds until the next review. */
struct plan {
	u32 gain;
	u32 ceiling;
	u32 rate;      /* 0 for no pace */
	u32 review_at; /* the count of deliveries that calls for the next one */
	u16 counted;
	u8 phase;
	u8 burst;
};

/* Window that is granted on old evidence, until its first flight is acknowledged. */
struct loan {
	u64 since_us;  /* the age of a kept window or of a jump counts from here */
	u32 window;    /* that waits, or that is out */
	u32 rate;      /* if not 0, it overrules the plan's */
	u32 end_seq;   /* the stage ends when this is acknowledged */
	u32 pipe_base; /* what is delivered beyond this count is known to fit the path */
};

/* A reduction that we steer, by what becomes of the flight that met congestion. */
struct cut {
	u32 cwnd;	/* at the congestion; Rapid Start's W0 */
	u32 reduced;	/* beta times that, the usual answer to it */
	u32 unresolved; /* of the flight: neither delivered nor lost yet */
	u32 delivered;	/* of the flight */
	u32 credited;	/* as if delivered, since a response's last flight is short */
	u32 lost;	/* the socket's count at the previous ACK */
	u32 least;	/* that ssthresh may come down to */
	u32 fitted;	/* in a retreat: what the path had held before this flight */
	u32 bdp;	/* as the trains had it, if the window was beyond that */
	bool retreat;	/* from a loan */
	bool paced;
	bool holds; /* the window at the landing, once the flight is resolved */
};

/* One round's ACKs. The first only starts the clock. */
struct train {
	u32 segments;
	u32 busy_us;	/* that the path spent on them */
	u32 longest_us; /* the most of that for one pair */
	u32 head_us;	/* the same for the first */
	u32 queue_us;	/* the highest RTT, above the minimum */
};

/* Times wrap. */
struct trains {
	struct train newer, older;
	u32 began_us;	   /* the newer one */
	u32 last_us;	   /* its latest ACK */
	u32 head_queue_us; /* its first RTT, above the minimum */
	u32 fall_us;	   /* from that to its latest, which its busy time includes */
	u32 min_rtt_us;
	u32 high_noise_us; /* the two highest of the trains before it */
	u32 second_noise_us;
	u32 carried;
	u16 odd_gap_us; /* a shorter gap needs no thought; 0 while every ACK does */
	bool running;	/* no ACK has passed unseen since the newer one began */
	bool last_delayed;
};

struct delivery {
	u32 began_us; /* this interval; wraps */
	u32 base;     /* the count of deliveries then */
	u32 bdp;      /* the best interval's rate times the minimum RTT */
	u8 intervals; /* completed since the exit */
	bool drained; /* an ACK of this interval has met no queue */
	bool full;    /* so bdp is the path's, and not just the most that the flow tried */
};

/* The last three are for measure/ alone. */
struct watch {
	u32 exit_cwnd;
	u32 bdp;
	u8 verdict;
	bool pending; /* an exit awaits its verdict */
	u8 marks;     /* that the stopwatch has passed */
};

struct stopwatch {
	u64 began_us;
	u64 base_bytes;
};

/* From struct hot, for user space: sock_diag can read socket storage, but not the private area. */
struct shown {
	u32 arm;
	u8 phase; /* 0 once the socket has moved to another congestion control */
	u8 reason;
};

/* In socket storage, from the moment that the flow first uses its window. */
struct flow {
	u64 began_us __attribute__((aligned(8))); /* this start-up */
	union {
		struct loan loan; /* while hot.loan is set */
		struct cut cut;	  /* in STATE_REDUCING, which no loan outlasts */
	};
	struct stopwatch stopwatch;
	struct ALGORITHM_STATE state __attribute__((aligned(8)));
	struct params params; /* a copy, so a flow never sees half of a change */
	struct plan plan;
	struct trains trains;
	struct delivery delivery;
	struct watch watch;
	struct shown shown;
	u32 round;
	u32 round_end; /* a round ends when the first byte that was unsent at its start is acknowledged */
	u32 last_delivered; /* the socket's count at the previous ACK */
	u32 exit_delivered; /* and at the exit */
	u32 first_lost;	    /* the count of losses when this start-up began */
	u32 data_rtt_us;    /* the least sample that was not the handshake's */
	u32 preset_ssthresh;
	u32 remainder;	    /* of growth, in units of SEGMENT */
	u32 largest_flight; /* of this round */
	u16 initial_cwnd;
	u16 repaid;	  /* the last loan on probation, if the path carried all of it */
	u16 peak_flight;  /* of the recent rounds */
	u8 steady_rounds; /* with no flight well above that */
	u8 crowd;
	u16 crowd_ms;	     /* when it began; wraps */
	bool policed;	     /* see struct signal */
	bool may_return : 1; /* to slow start, if the algorithm finds that the path was not full */
	bool may_jump : 1;   /* Careful Resume's reconnaissance */
	bool lost_early : 1; /* in one of its first windows, and its prefix has not been told yet */
	bool congested : 1;  /* ever since start-up last began */
};

/* What the kernel's side has to say of one ACK. */
struct ack {
	u32 rtt_us; /* 0 if it has no sample */
	u32 delivered;
	bool round_start;
};

struct {
	__uint(type, BPF_MAP_TYPE_SK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct flow);
} flows SEC(".maps");

#define PRIVATE_BYTES	  104
#define CUBIC_STATE_LIMIT 72 /* CubicStateLimit in spec.go; CUBIC takes 60 today */

_Static_assert(CUBIC_STATE_LIMIT + sizeof(struct hot) <= PRIVATE_BYTES, "struct hot is too large");

static inline struct hot *hot_of(struct sock *sk)
{
	return (struct hot *)((u8 *)inet_csk(sk)->icsk_ca_priv + CUBIC_STATE_LIMIT);
}

/* NULL until the window is used, and while there is no memory for it. */
static inline struct flow *flow_of(struct sock *sk)
{
	return hot_of(sk)->has_flow ? SOCKET_STORAGE(&flows, sk, 0) : NULL;
}

/* A proxy that answers handshakes near this host leaves the kernel with a minimum RTT that no data
 * will ever see. 0 if unknown.
 */
static inline u32 min_rtt_us_of(const struct tcp_sock *tp, const struct flow *flow)
{
	u32 rtt_us = kernel_min_rtt_us(tp);

	return flow->data_rtt_us / 3 > rtt_us ? flow->data_rtt_us : rtt_us;
}

/* By the fq qdisc or the application. fq's status is above ours. */
static inline bool paced_by_others(struct sock *sk)
{
	return sk->sk_pacing_status > hot_of(sk)->started_pacing;
}

static inline bool jumping(const struct hot *hot)
{
	return hot->loan >= LOAN_UNVALIDATED;
}

static inline bool may_start_again(const struct flow *flow)
{
	return ALGORITHM.on_round && flow->may_return;
}

/* A radio loses a segment here and there: up to two, and one in fifty of the window. */
static inline bool lost_many(const struct tcp_sock *tp, const struct flow *flow)
{
	return tp->lost - flow->first_lost > 2 + tp->prior_cwnd / 50;
}
