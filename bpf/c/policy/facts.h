/* What is known of a connection as its handshake ends. */
#pragma once

#include "kernel.h"

/* A SYN cookie overwrites the low six bits of its timestamp, which dates it up to 63 ms back. */
#define COOKIE_ERROR_US	     (64 * USEC_PER_MSEC)
#define COOKIE_SCALE_MASK    0xf
#define STOCK_INITIAL_WINDOW 10

struct rtt_range {
	u32 least_us, most_us;
};

struct facts {
	union {
		struct address address;
		u32 words[4];
	} remote;
	struct rtt_range rtt;
	u32 ipv4;
	u32 mark;
	u32 window_bytes; /* the initial window, before any target has changed it */
	u16 local_port, remote_port;
	bool accepted, loopback, multipath;
};

/* Later than the handshake, an accepted socket shows in the backlog that its listener left in it. */
static inline bool was_accepted(struct sock *sk)
{
	return sk->__sk_common.skc_state == BPF_TCP_SYN_RECV ||
	       more_of_sock(sk)->sk_max_ack_backlog;
}

/* The route also covers connections to the host's other addresses. */
static inline bool over_loopback(struct sock *sk)
{
	const struct dst_entry___policy *route = more_of_sock(sk)->sk_dst_cache;

	return route && route->dev->flags & IFF_LOOPBACK;
}

/* A cookie leaves no record of when it was sent, so its RTT comes from the echoed timestamp: it is
 * in whole milliseconds, and the echo ends in the peer's window scale.
 */
static inline bool measured_by_cookie(struct sock *sk, u32 rtt_us)
{
	struct tcp_sock___policy *tp = more_of_tcp(sk);
	u32 scale = BPF_CORE_READ_BITFIELD(tp, rx_opt.wscale_ok) ?
			    BPF_CORE_READ_BITFIELD(tp, rx_opt.snd_wscale) :
			    COOKIE_SCALE_MASK;

	return rtt_us % USEC_PER_MSEC == 0 && (tp->rx_opt.rcv_tsecr & COOKIE_SCALE_MASK) == scale;
}

/* A proxy that answers handshakes near this host shows an RTT that no data will ever see. Nothing
 * in the handshake gives it away.
 */
static inline bool is_false(u32 handshake_us, u32 data_us)
{
	return data_us > 3ull * handshake_us + 2 * USEC_PER_MSEC;
}

static __always_inline struct rtt_range read_rtt(struct sock *sk, bool accepted)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	u32 rtt_us = max(tp->rtt_min.s[0].v, 1);

	if (rtt_us == U32_MAX) /* no sample, as with Fast Open */
		return (struct rtt_range){ 0, U32_MAX };
	if (tp->bytes_acked > 1 && is_false(rtt_us, tp->srtt_us >> 3))
		return (struct rtt_range){ rtt_us, tp->srtt_us >> 3 };
	if (!accepted || tp->bytes_acked)
		return (struct rtt_range){ rtt_us, rtt_us };
	/* With TCP_DEFER_ACCEPT or a lost ACK, the handshake ends with the client's first data or
	 * after a second SYN-ACK, and the sample includes the wait for that.
	 */
	if (more_of_tcp(sk)->data_segs_in || tp->total_retrans)
		return (struct rtt_range){ 0, rtt_us };
	if (measured_by_cookie(sk, rtt_us))
		return (struct rtt_range){ minus(rtt_us, COOKIE_ERROR_US), rtt_us + USEC_PER_MSEC };
	return (struct rtt_range){ rtt_us, rtt_us };
}

static __always_inline void read_facts(struct sock *sk, struct facts *facts)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	const u32 *words = facts->remote.words;
	struct address local;

	read_addresses(sk, &local, &facts->remote.address);
	facts->ipv4 = !(words[0] | words[1] | (words[2] ^ bpf_htonl(0xffff)));
	facts->mark = sk->sk_mark;
	facts->local_port = sk->__sk_common.skc_num;
	facts->remote_port = bpf_ntohs(sk->__sk_common.skc_dport);
	facts->accepted = was_accepted(sk);
	facts->loopback = over_loopback(sk);
	facts->multipath = is_multipath(sk);
	facts->rtt = read_rtt(sk, facts->accepted);
	/* A lost SYN leaves a window of one segment, which says nothing of the route's. */
	facts->window_bytes =
		(tp->snd_cwnd > 1 ? tp->snd_cwnd : STOCK_INITIAL_WINDOW) * tp->mss_cache;
}
