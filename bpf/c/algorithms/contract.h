/* What an algorithm is given, and what it may answer.
 *
 * An algorithm is a pure function of a signal, its parameters and its own state, which starts as
 * zeros. It never sees a socket or a map. Windows are in segments.
 *
 *   on_begin       the application has first offered enough data to use the window
 *   on_ack         each ACK, for as long as the decision's phase is not PHASE_AVOIDANCE
 *   on_congestion  loss or an ECN mark has ended slow start; or, if the decision arrives in
 *                  PHASE_RECOVERY, a timeout has cut that short
 *
 * Whatever it answers, the shared layer grows only a window that is in use, never past ssthresh
 * or the clamp, and always lets loss, ECN and timeouts end slow start.
 */
#pragma once

#include "../base.h"
#include "../generated/terms.h"
#include ALGORITHM_HEADER /* struct params, GROWTH and the algorithm's ACTION_ bits */

/* One segment of growth. Divisible by 1 to 16, so that fractions add up exactly. */
#define SEGMENT 720720ull

struct signal {
	u64 now_us;
	u64 bytes_acked; /* over the connection's life */
	u64 bytes_sent;	 /* likewise, without retransmissions */
	u64 pacing_rate; /* bytes per second, whether or not the flow is paced */
	u32 rtt_us;	 /* this ACK's sample; 0 if it has none */
	u32 min_rtt_us;	 /* 0 until there has been a sample */
	u32 delivered;	 /* newly acknowledged or selectively acknowledged */
	u32 lost;	 /* newly marked lost */
	u32 in_flight;	 /* without those */
	u32 cwnd;
	u32 ssthresh; /* in on_congestion, CUBIC's or Reno's answer to it */
	u32 initial_cwnd;
	u32 mss;
	bool round_start;  /* this ACK is the first of a new round */
	bool held_back;	   /* the application or the receiver was the limit, not the window */
	bool paced;	   /* by the pacing parameter, the application or the qdisc */
	bool first_flight; /* in on_begin: a new connection that has lost nothing */
};

enum pace {
	PACE_USUAL,  /* at the kernel's rate, if the pacing parameter is on */
	PACE_NONE,   /* not by us; a qdisc or an application that does gets decision.rate, if set */
	PACE_WISHED, /* at decision.rate, if the pacing parameter is on */
	PACE_REQUIRED, /* at decision.rate */
};

/* It arrives as zeros, but for the phase that the algorithm last chose. */
struct decision {
	u64 grow;     /* in units of SEGMENT */
	u64 rate;     /* bytes per second */
	u32 cwnd;     /* if not 0, the window from now on */
	u32 ssthresh; /* if not 0, on leaving or later; leaving defaults to the window */
	u32 plateau;  /* if not 0, the window at which CUBIC should expect congestion next */
	u32 actions;  /* ACTION_ bits to count */
	enum pace pace;
	enum reason
		leave; /* if not 0, slow start ends; PHASE_AVOIDANCE follows unless another is set */
	enum phase phase;
};

/* Ends an algorithm's file. It needs a struct NAME_state; every hook is optional. */
#define DEFINE_ALGORITHM(name, ...)                                            \
	typedef void name##_hook(struct name##_state *, const struct params *, \
				 const struct signal *, struct decision *);    \
	__attribute__((unused)) static const struct {                          \
		name##_hook *on_begin, *on_ack, *on_congestion;                \
	} name##_algorithm = { __VA_ARGS__ }

static inline bool in_slow_start(enum phase phase)
{
	return phase >= PHASE_WAITING && phase <= PHASE_VALIDATING;
}

/* The rate that spreads a window over a time. */
static inline u64 rate_of(u64 segments, u32 mss, u32 time_us)
{
	return min(segments * mss, 1ull << 40) * USEC_PER_SEC / max(time_us, 1);
}

/* The lesser of two RTTs, where 0 means none. */
static inline u32 least_rtt(u32 known_us, u32 sample_us)
{
	return known_us && (!sample_us || known_us < sample_us) ? known_us : sample_us;
}

/* Takes an ACK's news off what is left of a flight, and returns how much of that it delivered. */
static inline u32 resolve_flight(u32 *unresolved, const struct signal *ack)
{
	u32 left = minus(*unresolved, ack->lost), delivered = min(ack->delivered, left);

	*unresolved = left - delivered;
	return delivered;
}
