/* Lends window on old evidence. A flow has one loan at most, and hot.loan is its stage.
 *
 *   a first window  FIRST -- the kernel's own has left --> (the plan takes over)
 *
 *                                          short pause --> PACED -----+
 *   a kept window   KEPT -- a response --<                            +-- first flight --> repaid
 *                           wants it       long pause ---> PROBATION -+   acknowledged
 *                                                                     |
 *   a jump          UNVALIDATED ------------> VALIDATING -------------+   (resume.h)
 *
 * A pause is long if Linux shrinks the window for it, or would by default. A window that is no larger
 * than the initial one needs no probation. Congestion ends any loan. If it meets the flight of a
 * probation or of a jump, the cut is a retreat (cut.h).
 */
#pragma once

#include "pacing.h"
#include "resume.h"
#include "signal.h"

/* As good as unpaced. It only makes the kernel's timer call the send hook once the burst has left. */
#define BURST_RATE (16ull << 30)

/* With the RTT, about Linux's retransmission timeout, after which it too stops trusting a window. */
#define LONG_PAUSE_US 200000

/* In segments. A flow whose responses are no larger may rest between long pauses. */
#define SMALL_RESPONSE (4 * STANDARD_WINDOW)

/* In parts of the minimum RTT, where no train has shown the path's rate. */
#define KEPT_LEAST_SPREAD 16

static inline void end_loan(struct sock *sk)
{
	if (jumping(hot_of(sk)))
		resume_release(sk);
	hot_of(sk)->loan = LOAN_NONE;
}

/* A jump that is still leaving ends by its own rules. */
static inline bool awaits_repayment(const struct hot *hot)
{
	return hot->loan >= LOAN_PACED && hot->loan != LOAN_UNVALIDATED;
}

static inline bool loan_repaid(struct sock *sk, const struct flow *flow)
{
	const struct tcp_sock *tp = tcp_sk(sk);

	return awaits_repayment(hot_of(sk)) &&
	       (!after(flow->loan.end_seq, tp->snd_una) || tp->snd_una == tp->write_seq);
}

static inline void repay_loan(struct sock *sk, struct flow *flow)
{
	if (hot_of(sk)->loan == LOAN_PROBATION && !after(flow->loan.end_seq, tcp_sk(sk)->snd_una))
		flow->repaid = min(flow->loan.window, U16_MAX);
	end_loan(sk);
}

/* Linux waits after a burst and not before it, and sends a window in two halves. So if more is to follow,
 * each half gets the wait of one paced segment, which lets a full buffer make room.
 */
static inline u32 first_burst_rate(const struct tcp_sock *tp, u64 paced_rate, u32 burst)
{
	if (tp->write_seq - tp->snd_una <= burst * tp->mss_cache)
		return stored_rate(BURST_RATE);
	return min(paced_rate * burst / 2, U32_MAX);
}

/* What CUBIC would have sent at once leaves as a burst, and only what the algorithm added is paced. */
static inline void lend_first_window(struct sock *sk, struct flow *flow, bool on_ack)
{
	struct tcp_sock *tp = tcp_sk(sk);
	u32 burst = max(flow->initial_cwnd, STANDARD_WINDOW);
	struct plan *plan = &flow->plan;

	if (!plan->rate)
		return;
	if (paced_by_others(sk)) { /* CUBIC would get the kernel's rate */
		plan->rate = max(plan->rate, stored_rate(sk->sk_pacing_rate));
	} else if (tp->snd_cwnd > burst && !on_ack) {
		flow->loan = (struct loan){ .window = tp->snd_cwnd,
					    .rate = first_burst_rate(tp, plan->rate, burst) };
		hot_of(sk)->loan = LOAN_FIRST;
		tp->snd_cwnd = burst;
	}
}

/* Linux lets a connection's first ten segments leave at once by itself. Waiting for its timer would be
 * in vain if the first of them finds fq, which then takes over the pacing.
 */
static inline bool burst_is_over(const struct tcp_sock *tp)
{
	return tp->packets_out >= tp->snd_cwnd ||
	       (!tp->bytes_sent && tp->snd_cwnd == STANDARD_WINDOW);
}

static inline void grant_first_window(struct sock *sk, const struct flow *flow)
{
	tcp_sk(sk)->snd_cwnd = max(tcp_sk(sk)->snd_cwnd, flow->loan.window);
	hot_of(sk)->loan = LOAN_NONE;
}

/* After a pause Linux either throws the window away or sends it in one burst. We keep it for the
 * next response. On a path that is too short to pace, it is won back at once.
 */
static inline bool keeps_window(struct sock *sk, const struct flow *flow)
{
	u8 state = hot_of(sk)->state;

	return flow->params.keep_window && have_send_hook && state != STATE_WAITING &&
	       state != STATE_REDUCING && min_rtt_us_of(tcp_sk(sk), flow) >= PACING_LEAST_RTT_US;
}

/* Before a send with nothing in flight, or before the kernel shrinks an idle window. */
static inline void keep_window(struct sock *sk, struct flow *flow)
{
	const struct tcp_sock *tp = tcp_sk(sk);

	if (ca_state_of(sk) >= CA_CWR)
		return;
	flow->loan = (struct loan){ .since_us = tp->delivered_mstamp, .window = tp->snd_cwnd };
	hot_of(sk)->loan = LOAN_KEPT;
}

/* A smaller response leaves at once, as on a new connection, and the pause goes on. So it does while
 * the receiver has no room.
 */
static inline bool response_wants_window(const struct tcp_sock *tp)
{
	return min(tp->write_seq - tp->snd_una, tp->snd_wnd) > STANDARD_WINDOW * tp->mss_cache;
}

/* In a straight line to the initial window. Small responses may have grown it since the pause began. */
static u32 faded_window(const struct tcp_sock *tp, const struct flow *flow, u64 pause_us)
{
	u64 lifetime_us = flow->params.keep_lifetime_us;
	u32 kept = max(flow->loan.window, tp->snd_cwnd), least = min(flow->initial_cwnd, kept);

	return min(kept - (kept - least) * min(pause_us, lifetime_us) / max(lifetime_us, 1),
		   tp->snd_cwnd_clamp);
}

/* All of a loan leaves before an ACK can warn. So only half of the path's old size is lent, as in Careful
 * Resume, or twice what the path has repaid, or what Linux would send. Congestion outdates the trains.
 */
static __noinline u32 trusted_window(struct sock *sk, const struct flow *flow, u32 kept)
{
	struct estimate path = { .least = kept };

	if (!flow->congested)
		trains_estimate(&flow->trains, min_rtt_us_of(tcp_sk(sk), flow), &path);
	return min(kept, max(max(path.least / 2, 2ull * flow->repaid), tcp_sk(sk)->snd_cwnd));
}

/* As in Linux's own restart, slow start may win back most of a window that is given up. */
static inline void restart_at(struct tcp_sock *tp, u32 window)
{
	if (window < tp->snd_cwnd)
		tp->snd_ssthresh = max(tp->snd_ssthresh, tp->snd_cwnd / 2 + tp->snd_cwnd / 4);
	tp->snd_cwnd = window;
}

/* A little above the path's rate, so that the response comes back as a train. A window far below the
 * path has made only short trains, which understate the rate by up to a third.
 */
static __noinline u32 kept_rate(struct sock *sk, const struct flow *flow)
{
	struct signal last = {};
	u64 bdp, rtt_us, needed_us, time_us;

	read_signal(sk, flow, &(struct ack){}, &last);
	bdp = last.path.least;
	rtt_us = last.min_rtt_us;
	needed_us = last.cwnd * rtt_us / max(bdp, 1);
	time_us = min(needed_us - clamp(rtt_us / 6, needed_us / 10, needed_us / 3), rtt_us);

	if (last.policed)
		time_us = rtt_us;
	else if (bdp == UNBOUNDED)
		time_us = rtt_us / KEPT_LEAST_SPREAD;
	return stored_rate(rate_of(last.cwnd, last.mss, time_us));
}

/* A response wants the kept window. Returns whether it has gone out as a loan. */
static inline bool grant_kept_window(struct sock *sk, struct flow *flow)
{
	struct tcp_sock *tp = tcp_sk(sk);
	struct hot *hot = hot_of(sk);
	u64 pause_us = minus(tp->tcp_mstamp, flow->loan.since_us);
	u32 window = faded_window(tp, flow, pause_us);
	bool small = tp->write_seq - tp->snd_una <= SMALL_RESPONSE * tp->mss_cache;
	bool beyond_linux =
		window > tp->snd_cwnd || pause_us > LONG_PAUSE_US + min_rtt_us_of(tp, flow);

	hot->loan = LOAN_NONE;
	if (pause_us >= flow->params.keep_lifetime_us) {
		count_actions(hot->arm, ACTION_KEPT_WINDOW_EXPIRED);
		restart_at(tp, window);
		hot->restarted = true;
		return false;
	}
	/* after_idle=on asks for a new start-up in its place. */
	if (hot->restarted && hot->after_idle && hot->reason && tp->snd_cwnd < tp->snd_ssthresh)
		return false;
	/* It has sent many like it, and lost none. */
	if (!beyond_linux && small && hot->state == STATE_RESTING)
		return false;
	if (!beyond_linux && overruns_send_buffer(sk))
		return false;
	if (beyond_linux || !small)
		flow->steady_rounds = 0;
	if (beyond_linux) {
		u32 trusted = trusted_window(sk, flow, window);

		restart_at(tp, window);
		restart_at(tp, trusted);
	}
	hot->restarted = false;
	hot->loan = beyond_linux && tp->snd_cwnd > flow->initial_cwnd ? LOAN_PROBATION : LOAN_PACED;
	if (hot->loan == LOAN_PROBATION) {
		count_actions(hot->arm, ACTION_KEPT_WINDOW);
		/* Today's queue says nothing of an old loss. */
		flow->may_return &= !flow->congested;
	}
	flow->loan = (struct loan){ .window = tp->snd_cwnd,
				    .rate = kept_rate(sk, flow),
				    .end_seq = tp->snd_una + tp->snd_cwnd * tp->mss_cache,
				    .pipe_base = tp->delivered };
	return true;
}
