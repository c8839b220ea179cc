/* Questions that we ask of a socket. */
#pragma once

#include "types.h"

/* Set by the loader. The verifier drops whatever they rule out, so a missing kfunc is no error. */
const volatile bool have_cubic = true;
const volatile bool have_tx_start_hook = false;
const volatile bool have_send_hook = true;

static inline struct bictcp *cubic_of(struct sock *sk)
{
	return (struct bictcp *)inet_csk(sk)->icsk_ca_priv;
}

static inline u8 ca_state_of(struct sock *sk)
{
	return READ_BITS(inet_csk(sk), icsk_ca_state);
}

/* 0 if unknown. */
static inline u32 kernel_min_rtt_us(const struct tcp_sock *tp)
{
	u32 rtt_us = tp->rtt_min.s[0].v;

	return rtt_us == U32_MAX ? 0 : rtt_us;
}

/* The test that Linux makes before it grows a window in slow start. */
static inline bool window_limited(const struct tcp_sock *tp)
{
	return tp->snd_cwnd < 2 * tp->max_packets_out || READ_BITS(tp, is_cwnd_limited);
}

static inline bool nothing_queued(const struct tcp_sock *tp)
{
	return tp->write_seq - tp->snd_nxt < tp->mss_cache;
}

/* More than random loss would explain. */
static inline bool lost_heavily(const struct tcp_sock *tp)
{
	return tp->bytes_retrans > max(tp->bytes_sent / 16, 2ull * tp->mss_cache);
}

/* A congestion control that is chosen while the SYN is out gets its init at once. What a lost SYN
 * then does to the window and ssthresh is no part of start-up: the kernel sets both afresh when
 * the handshake ends.
 */
static inline bool connecting(struct sock *sk)
{
	return sk->__sk_common.skc_state == TCP_SYN_SENT;
}

/* With Fast Open a server sends before its handshake ends. Until then the pacing timer sends nothing. */
static inline bool accepting(struct sock *sk)
{
	return sk->__sk_common.skc_state == TCP_SYN_RECV;
}

/* Clients often vanish once they have all the data. A FIN that then times out is no congestion. */
static inline bool only_fin_left(struct sock *sk)
{
	u8 state = sk->__sk_common.skc_state;

	return tcp_sk(sk)->write_seq - tcp_sk(sk)->snd_una <= 1 &&
	       (state == TCP_FIN_WAIT1 || state == TCP_LAST_ACK || state == TCP_CLOSING);
}

/* Tells CUBIC at which window to expect congestion next, and to draw its curve anew. */
static inline void set_plateau(struct sock *sk, u32 window)
{
	if (!have_cubic)
		return;
	cubic_of(sk)->last_max_cwnd = window;
	cubic_of(sk)->epoch_start = 0;
}
