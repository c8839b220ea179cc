/* Moves a flow's state between its socket and the shared layer's plain structs. */
#pragma once

#include "../shared/flow.h"
#include "key.h"

/* Set by the loader. The verifier drops whatever they rule out, so a missing kfunc is no error. */
const volatile bool have_cubic = true;
const volatile bool have_tx_start_hook = false;
const volatile bool have_send_hook = true;
/* Where BBR keeps its full_bw_reached bit. The mask is 0 if that is not known. */
const volatile u32 bbr_full_byte = 0;
const volatile u8 bbr_full_mask = 0;
/* Where it keeps its filter of the bandwidth; 0 if that is not known. */
const volatile u32 bbr_rate_byte = 0;

#define PRIVATE_BYTES	  104
#define CUBIC_STATE_LIMIT 72 /* CubicStateLimit in spec.go; CUBIC takes 60 today */

_Static_assert(CUBIC_STATE_LIMIT + sizeof(struct hot) <= PRIVATE_BYTES, "struct hot is too large");

struct {
	__uint(type, BPF_MAP_TYPE_SK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct flow);
} flows SEC(".maps");

static inline struct hot *hot_of(struct sock *sk)
{
	return (struct hot *)((u8 *)inet_csk(sk)->icsk_ca_priv + CUBIC_STATE_LIMIT);
}

static inline struct bictcp *cubic_of(struct sock *sk)
{
	return (struct bictcp *)inet_csk(sk)->icsk_ca_priv;
}

static inline bool uses_cubic(struct sock *sk)
{
	return have_cubic && hot_of(sk)->avoidance != AVOIDANCE_RENO;
}

static inline struct flow *flow_of(struct sock *sk)
{
	return hot_of(sk)->has_flow ? bpf_sk_storage_get(&flows, sk, NULL, 0) : NULL;
}

/* NULL if memory is short. */
static inline struct flow *create_flow(struct sock *sk)
{
	struct flow *flow = bpf_sk_storage_get(&flows, sk, NULL, BPF_SK_STORAGE_GET_F_CREATE);

	if (flow)
		read_path_key(sk, &flow->path);
	return flow;
}

static inline u32 min_rtt_us_of(const struct tcp_sock *tp)
{
	u32 rtt_us = tp->rtt_min.s[0].v;

	return rtt_us == U32_MAX ? 0 : rtt_us;
}

/* Field by field: a literal would be built on the stack, and copied. */
static __noinline void read_conn(struct sock *sk, struct conn *conn)
{
	const struct tcp_sock *tp = tcp_sk(sk);

	conn->now_us = tp->tcp_mstamp;
	conn->bytes_acked = tp->bytes_acked;
	conn->bytes_sent = tp->bytes_sent;
	conn->bytes_retrans = tp->bytes_retrans;
	conn->pacing_rate = sk->sk_pacing_rate;
	conn->snd_una = tp->snd_una;
	conn->snd_nxt = tp->snd_nxt;
	conn->write_seq = tp->write_seq;
	conn->receive_window_bytes = tp->snd_wnd;
	conn->mss = tp->mss_cache;
	conn->min_rtt_us = min_rtt_us_of(tp);
	conn->cwnd_clamp = tp->snd_cwnd_clamp;
	conn->prior_cwnd = tp->prior_cwnd;
	conn->prior_ssthresh = tp->prior_ssthresh;
	conn->in_flight = segments_in_flight(tp);
	conn->retransmitted = tp->total_retrans;
	conn->delivered = tp->delivered;
	conn->delivered_ce = tp->delivered_ce;
	conn->lost = tp->lost;
	conn->ca_state = BPF_CORE_READ_BITFIELD(inet_csk(sk), icsk_ca_state);
	conn->paced_by_others =
		sk->sk_pacing_status > hot_of(sk)->started_pacing; /* fq's status is above ours */
	conn->window_limited = BPF_CORE_READ_BITFIELD(tp, is_cwnd_limited) |
			       (tp->snd_cwnd < 2 * tp->max_packets_out);
	conn->cwnd = tp->snd_cwnd;
	conn->ssthresh = tp->snd_ssthresh;
	conn->hot = *hot_of(sk);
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

static __noinline void write_conn(struct sock *sk, struct conn *conn)
{
	tcp_sk(sk)->snd_cwnd = conn->cwnd;
	tcp_sk(sk)->snd_ssthresh = conn->ssthresh;
	if (have_cubic && conn->plateau) {
		cubic_of(sk)->last_max_cwnd = conn->plateau;
		cubic_of(sk)->epoch_start = 0; /* so that CUBIC draws its curve anew */
	}
	*hot_of(sk) = conn->hot;
	switch_pacing(sk);
}
