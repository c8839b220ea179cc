/* What an algorithm is given, and what it may answer.
 *
 * An algorithm is a pure function of a signal, its parameters and its own state, which starts as
 * zeros. It never sees a socket or a map. Windows are in segments.
 *
 *   on_begin   the application has first offered enough data to use the window
 *   on_ack     each ACK: add it to the algorithm's sums, and say whether the plan might change
 *   on_review  decide the plan, by which the window grows from this ACK until the next review
 *   on_round   one ACK a round after an exit of its own, until the flow meets congestion, and one ACK
 *              after the recovery from a loss that ended slow start; PHASE_SLOW_START as the answer
 *              starts the flow again
 *
 * A review comes when on_ack asks for it, at the start of each round, on the ACK after a change of
 * phase, and after each quarter of a window while there is a ceiling or a pace to keep up to date.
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

#define STANDARD_WINDOW \
	10 /* Linux's initial window, from RFC 6928; it never paces these segments */
#define UNBOUNDED U32_MAX

/* What trains of ACKs have shown of the path, in segments per minimum RTT. See shared/trains.h. */
struct estimate {
	u32 least;   /* the lower bound; UNBOUNDED while the path has kept no segment waiting */
	u32 bdp;     /* the same once it is an upper bound too, and UNBOUNDED until then */
	u32 highest; /* that bound, if noise has stretched the trains; a slower pace may cost time */
	u32 carried; /* the most that a whole round has delivered */
	u32 noise_us;
	u32 queue_us; /* the highest RTT of late, above the minimum */
};

/* on_ack pays only for the fields that it reads. */
struct signal {
	u64 now_us;
	u64 bytes_acked; /* over the connection's life */
	u64 bytes_sent;	 /* likewise, without retransmissions */
	u64 pacing_rate; /* bytes per second, whether or not the flow is paced */
	u32 rtt_us;	 /* this ACK's sample; 0 if it has none */
	u32 min_rtt_us;	 /* 0 until there has been a sample */
	u32 delivered;	 /* newly acknowledged or selectively acknowledged */
	u32 in_flight;	 /* without those */
	u32 cwnd;
	u32 ssthresh;
	u32 initial_cwnd;
	u32 receive_window;
	u32 mss;
	u32 written;   /* in on_begin: what the application has offered so far */
	u32 first_bdp; /* as the connection's first few segments showed it; 0 after one review */
	u32 lost_at;   /* in on_round after a loss: the window that met it */
	u32 round;     /* counts from 1 in each start-up */
	/* Zeros in on_ack. In on_begin the bdp is first_bdp, or else that of the prefix. */
	struct estimate path;
	u8 phase;	   /* that the algorithm last chose */
	u8 crowd;	   /* flows that began together to this prefix; 0 if that is not known */
	bool round_start;  /* this ACK is the first of a new round */
	bool held_back;	   /* the application or the receiver was the limit, not the window */
	bool paced;	   /* by the pacing parameter, the application or the qdisc */
	bool first_flight; /* in on_begin: a new connection that has lost nothing */
	bool unpaceable;   /* in on_begin: all of the first window would leave at once */
	bool lost_many;	   /* with lost_at: more than a radio would explain */
	bool policed; /* bursts were lost far below the path's size, so the flow is paced evenly */
	bool prefix_lost; /* in on_begin: a flow to this prefix has lately lost a first window */
};

enum pace {
	PACE_USUAL,  /* no slower than the path, if the pacing parameter is on */
	PACE_NONE,   /* not by us; a qdisc or an application that does gets decision.rate, if set */
	PACE_WISHED, /* at decision.rate, if the pacing parameter is on */
	PACE_REQUIRED, /* at decision.rate */
};

/* It arrives as zeros, but for the phase that the algorithm last chose. */
struct decision {
	u64 rate;     /* bytes per second */
	u32 gain;     /* growth for each segment delivered, in units of SEGMENT */
	u32 counted;  /* if not 0, the most segments of one ACK that count for that */
	u32 ceiling;  /* if not 0, the window at which growth stops */
	u32 cwnd;     /* if not 0, the window from now on */
	u32 ssthresh; /* if not 0, on leaving or later; leaving defaults to the window */
	u32 plateau;  /* if not 0, the window at which CUBIC should expect congestion next */
	u32 burst; /* segments that may leave at once at that rate, if the kernel would send fewer */
	u32 actions; /* ACTION_ bits to count */
	enum pace pace;
	enum reason leave; /* if not 0, slow start ends; PHASE_AVOIDANCE is the default to follow */
	enum phase phase;
};

/* Ends an algorithm's file. It needs a struct NAME_state; all the rest is optional.
 *
 *   learns   whether flows keep a record of their prefix, for the signals of later ones
 *   control  Linux grows the window as it would for CUBIC, and the gain only foretells that
 *   hystart  later slow starts run the kernel's HyStart, as CUBIC's do
 */
#define DEFINE_ALGORITHM(name, ...)                                            \
	typedef void name##_hook(struct name##_state *, const struct params *, \
				 const struct signal *, struct decision *);    \
	__attribute__((unused)) static const struct {                          \
		name##_hook *on_begin, *on_review, *on_round;                  \
		bool (*on_ack)(struct name##_state *, const struct params *,   \
			       const struct signal *);                         \
		bool (*learns)(const struct params *);                         \
		bool control, hystart;                                         \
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

/* A wait that pacing has set cannot be taken back, and a handshake can take far longer than the path's
 * RTT. So while there is no other sample, a segment of a first window leaves at least each millisecond.
 */
static inline u64 first_window_rate(const struct signal *begin, u64 segments, u64 time_us)
{
	if (begin->bytes_acked <= 1)
		time_us = min(time_us, segments * USEC_PER_MSEC);
	return rate_of(segments, begin->mss, time_us);
}

/* The longest that a window may take to leave without the bottleneck running dry, if it is to build
 * a queue of queue_us there. 0 means that it need not be paced. Noise counts twice, since the flow
 * has met only part of it.
 */
static inline u32 spread_us(const struct estimate *path, u64 min_rtt_us, u64 window, u64 queue_us)
{
	u64 needed_us = window * min_rtt_us / max(path->highest, 1);

	return min(minus(needed_us, queue_us + 2ull * path->noise_us), min_rtt_us);
}

/* Trains of over 2 Gbit/s that build no queue have met no access link. They may have passed a token
 * bucket that is not empty yet, of which nothing warns.
 */
static inline bool may_be_token_bucket(const struct signal *ack)
{
	const u64 bytes_per_us = 250;

	return ack->path.bdp == UNBOUNDED &&
	       (u64)ack->path.least * ack->mss > bytes_per_us * ack->min_rtt_us;
}

/* A loss at such a window did not come from filling the path. */
static inline bool far_below_path(const struct estimate *path, u64 window)
{
	return window + window / 2 < path->least;
}

/* The lesser of two RTTs, where 0 means none. */
static inline u32 least_rtt(u32 known_us, u32 sample_us)
{
	return sample_us - 1 < known_us - 1 ? sample_us : known_us; /* 0 wraps to the most */
}
