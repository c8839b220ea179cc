/* Puts a socket into the words of the algorithms' contract. */
#pragma once

#include "trains.h"

/* Inlined, so that whatever the caller does not read costs nothing. */
static inline void read_socket(struct sock *sk, const struct flow *flow, const struct ack *ack,
			       struct signal *signal)
{
	const struct tcp_sock *tp = tcp_sk(sk);

	signal->now_us = tp->tcp_mstamp;
	signal->bytes_acked = tp->bytes_acked;
	signal->bytes_sent = tp->bytes_sent - tp->bytes_retrans;
	signal->pacing_rate = sk->sk_pacing_rate;
	signal->rtt_us = ack->rtt_us;
	signal->min_rtt_us = min_rtt_us_of(tp, flow);
	signal->delivered = ack->delivered;
	signal->in_flight = segments_in_flight(tp);
	signal->cwnd = tp->snd_cwnd;
	signal->ssthresh = tp->snd_ssthresh;
	signal->initial_cwnd = flow->initial_cwnd;
	signal->receive_window = tp->snd_wnd / tp->mss_cache;
	signal->mss = tp->mss_cache;
	signal->first_bdp = hot_of(sk)->first_bdp;
	signal->round = flow->round;
	signal->phase = flow->plan.phase;
	signal->crowd = flow->crowd;
	signal->round_start = ack->round_start;
	signal->held_back = held_back(tp, ack);
	signal->policed = flow->policed;
	signal->paced = flow->params.pacing | paced_by_others(sk);
}

static __noinline void read_signal(struct sock *sk, const struct flow *flow, const struct ack *ack,
				   struct signal *signal)
{
	read_socket(sk, flow, ack, signal);
	trains_estimate(&flow->trains, signal->min_rtt_us, &signal->path);
}
