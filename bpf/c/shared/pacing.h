/* Chooses pacing rates. Pacing is to spare the bottleneck's buffer, and must never leave the bottleneck
 * idle where CUBIC's bursts would have kept it busy.
 */
#pragma once

#include "../kernel/burst.h"
#include "flow.h"

/* The kernel paces in bursts of up to this long, so on a shorter path its timers buy next to nothing. */
#define PACING_LEAST_RTT_US 1000

#define PACING_QUEUE \
	13 /* a paced window still builds a queue of this part of the RTT, to show the path's rate */

static inline u32 stored_rate(u64 rate)
{
	return clamp(rate >> RATE_SHIFT, 1, U32_MAX);
}

/* In bytes per second, within the application's limit. */
static inline u64 socket_rate(struct sock *sk, u32 stored)
{
	return min((u64)stored << RATE_SHIFT, sk->sk_max_pacing_rate);
}

/* Twice the window in an RTT, as Linux has it, but never below the path's rate. Linux's smoothed RTT
 * is no use here: it remembers a slow handshake for many rounds.
 */
static u64 usual_rate(const struct signal *ack, u64 cwnd)
{
	u64 window = 2 * cwnd, rtt_us = ack->min_rtt_us;
	u64 needed_us = window * rtt_us / max(ack->path.highest, 1);
	u32 time_us = spread_us(&ack->path, rtt_us, window, rtt_us / PACING_QUEUE);

	if (time_us == rtt_us) /* the window is beyond the path, and the queue lengthens the RTT */
		time_us = clamp(needed_us - needed_us / 8, rtt_us, ack->rtt_us);
	return time_us ? rate_of(window, ack->mss, time_us) : 0;
}

static inline bool pacing_worthwhile(const struct flow *flow, u32 min_rtt_us)
{
	return flow->params.pacing && min_rtt_us >= PACING_LEAST_RTT_US;
}

/* Linux lets a write overrun the send buffer for as long as segments leave during it. A fixed buffer of
 * a burst or two gets much of its flight that way, which any pace would cost it.
 */
static inline bool overruns_send_buffer(struct sock *sk)
{
	u64 window = (u64)tcp_sk(sk)->snd_cwnd * tcp_sk(sk)->mss_cache;

	return READ_BITS(sk, sk_userlocks) & SOCK_SNDBUF_LOCK &&
	       (u32)sk->sk_sndbuf < min(window, 3ull * sk->sk_gso_max_size);
}

/* For a flow behind a policer: the window in a little less than an RTT. The rate lasts for a round, so
 * after a timeout it is that of the window to come.
 */
static inline u32 even_rate(const struct tcp_sock *tp, const struct flow *flow)
{
	u64 window = max(tp->snd_cwnd, tp->snd_ssthresh);

	return stored_rate(rate_of(window + window / 5, tp->mss_cache, min_rtt_us_of(tp, flow)));
}

/* The stored rate that a decision comes to; 0 for none. */
static inline u32 decided_rate(struct sock *sk, const struct flow *flow, const struct signal *ack,
			       const struct decision *decision)
{
	u64 rate = decision->rate;

	if (decision->pace != PACE_REQUIRED &&
	    (!pacing_worthwhile(flow, ack->min_rtt_us) || overruns_send_buffer(sk) ||
	     (decision->pace == PACE_NONE && !paced_by_others(sk))))
		return 0;
	if (decision->pace == PACE_USUAL)
		rate = usual_rate(ack, tcp_sk(sk)->snd_cwnd);
	return rate ? stored_rate(rate) : 0;
}

/* A receiver answers a burst at once, but sits on the ACK of a lone segment. Bursts of an odd size would
 * leave one at the end of a flight. 0 where the kernel's least burst will do.
 */
static inline u32 even_burst(struct sock *sk, u32 rate, u32 least)
{
	u64 usual = usual_burst_bytes(sk, socket_rate(sk, rate)) / tcp_sk(sk)->mss_cache;
	u64 segments = max(least, usual > 2 ? usual + 1 : 0);

	/* The kernel holds only its own choice to what the device takes. */
	return min(min(segments, U8_MAX), sk->sk_gso_max_size / tcp_sk(sk)->mss_cache) & ~1;
}

/* Pacing that the fq qdisc or the application (SO_MAX_PACING_RATE) asked for is left alone. */
static inline void stop_pacing(struct sock *sk)
{
	if (hot_of(sk)->started_pacing && sk->sk_pacing_status == SK_PACING_NEEDED &&
	    sk->sk_max_pacing_rate == ~0ul)
		sk->sk_pacing_status = SK_PACING_NONE;
	hot_of(sk)->started_pacing = false;
}

/* Linux stamps each segment with the time at which pacing would let it leave, even once pacing is off.
 * One that left earlier would give too short an RTT, and spoil the minimum. So pacing ends only
 * when that time has come, which the send hook notices.
 */
static inline void switch_pacing(struct sock *sk)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct hot *hot = hot_of(sk);

	if (hot->rate && sk->sk_pacing_status == SK_PACING_NONE) {
		sk->sk_pacing_status = SK_PACING_NEEDED;
		hot->started_pacing = true;
	} else if (!hot->rate && hot->started_pacing &&
		   (tp->tcp_wstamp_ns <= tp->tcp_clock_cache || !have_send_hook)) {
		stop_pacing(sk);
	}
}
