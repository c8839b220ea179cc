/* Steers a reduction by what becomes of the flight that met congestion, so that it lands on beta times
 * what got through. The kernel's proportional rate reduction follows ssthresh as we move it.
 *
 *   after start-up  The window may be GROWTH times too large, so that the usual reduction would leave
 *                   it too large still. ssthresh comes down with each ACK, as Rapid Start has it.
 *   from a loan     The window rested on old evidence. ssthresh drops at once to half of what is known
 *                   to fit, and goes to the landing afterwards: the safe retreat of RFC 9959.
 *
 * If most of the flight is lost, Linux would resend it in a slow start from one segment. So a cut then
 * holds the window at its landing, paced, until it meets new loss, and a retreat always does.
 * A cut ends with the kernel's reduction at the latest.
 */
#pragma once

#include "pacing.h"
#include "resume.h"
#include "trains.h"

#define CUT_LEAST_TRAIN 8 /* fewer segments do not show a rate */
#define CUT_SMALL_BURST 2 /* fits any buffer, and is not worth pacing */

/* The flight's ACKs are a train too. If a queue stands and they come far more slowly than earlier
 * rounds did, the path has slowed, as a shaper does when its bucket is empty. Returns its BDP then, or 0.
 */
static u32 cut_slowed_bdp(const struct flow *flow, u64 min_rtt_us)
{
	const struct train *train = &flow->trains.newer;
	u64 busy_us = train->busy_us - train->longest_us, bdp;

	if (train->segments < CUT_LEAST_TRAIN || !busy_us || train->queue_us < min_rtt_us / 4)
		return 0;
	bdp = train->segments * min_rtt_us / busy_us;
	return bdp < flow->trains.carried * 2ull / 3 ? bdp : 0;
}

/* Only what exceeds Linux's initial window can be an overshoot. */
static inline u32 cut_deepest(const struct cut *cut)
{
	u64 cwnd = max(cut->cwnd, 1), standard = min(cwnd, STANDARD_WINDOW);

	return max(cut->reduced / GROWTH, (cut->reduced * standard + cwnd - 1) / cwnd);
}

/* The floor is what earlier trains have shown, as far as this flight bears it out. Any buffer passes one
 * part in GROWTH of it, and only a policer less. On a path that has slowed, only its new BDP is a floor.
 */
static inline u32 cut_floor(const struct cut *cut, u64 landing, u32 slowed_bdp)
{
	u32 least = cut->least;

	if (cut->delivered >= CUT_LEAST_TRAIN)
		least = clamp(GROWTH * landing, cut_deepest(cut), least);
	return max(min(least, slowed_bdp ?: UNBOUNDED), 2);
}

/* Rapid Start begins at s * W0 and takes off a for each segment delivered and s for each lost, where
 * a = (1 - 1 / GROWTH) * (1 - beta) and s = beta + a. That sum is s * unresolved + beta * delivered.
 *
 * Once the window rests on its floor, each lost segment makes room for another, as each delivered one
 * does. That repeats the overshoot, and a shallow buffer overflows again. So from then on it is paced.
 */
static __noinline void cut_steer(struct sock *sk, struct flow *flow, u32 lost)
{
	struct tcp_sock *tp = tcp_sk(sk);
	struct cut *cut = &flow->cut;
	u32 slowed_bdp = cut_slowed_bdp(flow, min_rtt_us_of(tp, flow));
	u64 delivered = cut->delivered + (slowed_bdp ? 0 : cut->credited);
	u64 cwnd = cut->cwnd, ssthresh = cut->reduced;
	u64 window = ((ssthresh + (GROWTH - 1) * cwnd) * cut->unresolved +
		      GROWTH * ssthresh * delivered) /
		     (GROWTH * cwnd);
	u32 least = cut_floor(cut, window, slowed_bdp);

	tp->snd_ssthresh = max(window, least);
	set_plateau(sk, tp->snd_ssthresh * cwnd / ssthresh);
	cut->paced |= lost && cut->bdp && window + CUT_SMALL_BURST < least;
	cut->holds = !cut->unresolved && tp->lost_out > tp->retrans_out + CUT_SMALL_BURST &&
		     segments_in_flight(tp) < tp->snd_ssthresh / 2;
}

/* What the path has held of a loan. */
static inline u32 retreat_held(const struct cut *cut)
{
	return min(max(cut->delivered + cut->credited, cut->fitted), cut->cwnd);
}

static inline u32 retreat_landing(const struct cut *cut)
{
	return max(((u64)retreat_held(cut) * cut->reduced + cut->cwnd / 2) / max(cut->cwnd, 1), 2);
}

static inline void retreat_land(struct sock *sk, struct cut *cut)
{
	struct tcp_sock *tp = tcp_sk(sk);

	tp->snd_ssthresh = retreat_landing(cut);
	tp->snd_cwnd = min(tp->snd_cwnd, tp->snd_ssthresh);
	set_plateau(sk, retreat_held(cut));
	cut->holds = true;
}

/* The signal's ssthresh is CUBIC's or Reno's answer to the congestion. */
static inline void cut_note_flight(const struct tcp_sock *tp, struct cut *cut,
				   const struct signal *congestion)
{
	*cut = (struct cut){
		.cwnd = congestion->cwnd,
		.reduced = clamp(congestion->ssthresh, 1, congestion->cwnd),
		/* A paced flight trails its window, and only what was sent can tell what gets through. */
		.unresolved = min(congestion->cwnd, (u64)congestion->in_flight + tp->lost_out),
		.lost = tp->lost - tp->lost_out,
	};
}

static inline void cut_begin(struct sock *sk, struct flow *flow, const struct signal *congestion)
{
	struct cut *cut = &flow->cut;
	u64 bdp = congestion->path.least;

	cut_note_flight(tcp_sk(sk), cut, congestion);
	if (congestion->path.bdp < congestion->cwnd)
		cut->bdp = bdp;
	/* A burst can overflow a small or a shared buffer before the path is full, and then too little
	 * gets through. The trains know better. But if they foretold a far larger path, they may have
	 * passed a token bucket, and a window that tripled is too large for CUBIC's reduction.
	 */
	if (bdp / 4 > congestion->cwnd && (GROWTH > 2 || may_be_token_bucket(congestion)))
		bdp = 0;
	cut->least = clamp(bdp, cut_deepest(cut), cut->reduced);
	/* The end of a response is a short flight, which says nothing against the rest of the window. */
	if (congestion->held_back)
		cut->credited = (u64)(congestion->cwnd - cut->unresolved) * 2 / GROWTH;
	cut_steer(sk, flow, 0);
}

/* The cut overwrites the loan, so the pipe is read first. */
static inline void retreat_begin(struct sock *sk, struct flow *flow,
				 const struct signal *congestion)
{
	u32 pipe = pipe_of(tcp_sk(sk), &flow->loan);
	struct cut *cut = &flow->cut;

	cut_note_flight(tcp_sk(sk), cut, congestion);
	cut->retreat = true;
	if (jumping(hot_of(sk)))
		cut->reduced = (u64)cut->cwnd * flow->params.resume_beta_permille / PERMILLE;
	/* The pipe can add up two round trips, so only half of it is sure to fit the path. A full flight
	 * measures the rest by itself; the end of a response needs what went before it.
	 */
	cut->fitted = pipe / 2;
	if (congestion->held_back)
		cut->credited = pipe;
	tcp_sk(sk)->snd_ssthresh = clamp(pipe / 2, 2, congestion->ssthresh);
	count_actions(hot_of(sk)->arm,
		      jumping(hot_of(sk)) ? ACTION_RESUME_RETREAT : ACTION_KEPT_WINDOW_RETREAT);
}

/* Many losses far below the path's size say that its bursts do not fit: a policer or a tiny buffer is in
 * the way. The cut is paced then. An algorithm that may start again keeps an even pace for good.
 */
static __noinline void cut_look_for_policer(struct sock *sk, struct flow *flow)
{
	u32 min_rtt_us = min_rtt_us_of(tcp_sk(sk), flow);
	struct estimate path = {};

	trains_estimate(&flow->trains, min_rtt_us, &path);
	if (!far_below_path(&path, flow->cut.cwnd))
		return;
	flow->cut.paced = true;
	flow->policed = ALGORITHM.on_round && pacing_worthwhile(flow, min_rtt_us);
}

/* The kernel's reduction outlasts the flight; what it delivers later is not counted. Returns whether the
 * cut goes on: while there is a flight to hear of, or a pace to keep.
 */
static inline bool cut_resolve(struct sock *sk, struct flow *flow, u32 acked)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct cut *cut = &flow->cut;
	u32 lost = tp->lost - cut->lost;
	u32 left = minus(cut->unresolved, lost), delivered = min(acked, left);

	cut->lost = tp->lost;
	if (cut->holds)
		return !lost;
	if (!cut->unresolved && cut->paced)
		return true;
	cut->unresolved = left - delivered;
	cut->delivered += delivered;
	if (!cut->retreat) {
		if (lost && lost_many(tp, flow))
			cut_look_for_policer(sk, flow);
		cut_steer(sk, flow, lost);
	} else if (!cut->unresolved) {
		retreat_land(sk, cut);
	}
	return cut->unresolved || cut->paced || cut->holds;
}

static inline bool cut_rest_is_lost(const struct tcp_sock *tp, const struct cut *cut)
{
	return cut->unresolved && tp->lost - cut->lost >= cut->unresolved;
}

/* The rest of the flight is lost. The kernel keeps ssthresh, which had only begun to move. */
static inline void cut_on_timeout(struct sock *sk, struct flow *flow)
{
	struct tcp_sock *tp = tcp_sk(sk);

	if (flow->cut.retreat) {
		tp->snd_ssthresh = max(tp->snd_ssthresh, retreat_landing(&flow->cut));
	} else if (flow->cut.unresolved) {
		flow->cut.unresolved = 0;
		cut_steer(sk, flow, 0);
	}
}

/* Slow start must not climb back to a window that was only lent. */
static inline void retreat_on_timeout(struct sock *sk, const struct flow *flow)
{
	struct tcp_sock *tp = tcp_sk(sk);

	tp->snd_ssthresh =
		min(tp->snd_ssthresh, max(pipe_of(tp, &flow->loan) / 2, flow->initial_cwnd));
}

/* A little above the path's rate; 0 for no pace. */
static inline u32 cut_rate(const struct tcp_sock *tp, const struct flow *flow)
{
	u32 rtt_us = min_rtt_us_of(tp, flow), window = max(tp->snd_ssthresh, flow->cut.bdp);

	if (!(flow->cut.paced || flow->cut.holds) ||
	    !(flow->cut.retreat || pacing_worthwhile(flow, rtt_us)))
		return 0;
	return stored_rate(rate_of(window, tp->mss_cache, rtt_us - rtt_us / 8));
}

/* Before a send, since the kernel sets the window at the end of every ACK. Any cut keeps it down to
 * ssthresh, once the first retransmission has left. One that holds also raises it to that.
 */
static inline void cut_hold_window(struct sock *sk)
{
	struct tcp_sock *tp = tcp_sk(sk);

	if (hot_of(sk)->work & WORK_HOLDS || (tp->prr_out && tp->snd_cwnd > tp->snd_ssthresh))
		tp->snd_cwnd = tp->snd_ssthresh;
}
