/* Stands in for kernel/calls.h, so that tests can run the real hooks on a socket of their own.
 * Its congestion avoidance is Reno's, and its CUBIC differs from that only in the reduction.
 */
#pragma once

struct replayed_socket {
	struct sock sock; /* first, so that each is found from the other */
	struct tcp_sock tcp;
	struct inet_connection_sock connection;
	struct inet_sock inet;
	struct net net;
	u32 storage; /* its index in replayed_flow; one beyond the map is a socket without memory */
};

#define HOOK(name) static inline int name(u64 *args)

#define READ_BITS(holder, field) ((holder)->field)
#define EVENT_NUMBER(event)	 (event)
#define SET_CONGESTION(sk, name) (name[0]) /* as a kernel that refuses */
#define SOCKET_STORAGE(map, sk, flags) \
	((struct flow *)replayed_storage(((struct replayed_socket *)(sk))->storage))

/* Linux 6.1 gives a replaying program no queue, so this one is never full. */
#define bpf_map_push_elem(queue, value, flags) 0
#define bpf_map_pop_elem(queue, value)	       1

static void *replayed_storage(u32 index);

static inline struct tcp_sock *tcp_sk(struct sock *sk)
{
	return &((struct replayed_socket *)sk)->tcp;
}

static inline struct inet_connection_sock *inet_csk(struct sock *sk)
{
	return &((struct replayed_socket *)sk)->connection;
}

static inline struct inet_sock *inet_sk(struct sock *sk)
{
	return &((struct replayed_socket *)sk)->inet;
}

static inline struct net *net_of(struct sock *sk)
{
	return &((struct replayed_socket *)sk)->net;
}

static inline bool uses_ipv6(const struct sock_common *common)
{
	return common->skc_family == AF_INET6;
}

static inline void tcp_reno_cong_avoid(struct sock *sk, u32 ack, u32 acked)
{
	struct tcp_sock *tp = tcp_sk(sk);

	if (!tp->is_cwnd_limited && tp->snd_cwnd >= 2 * tp->max_packets_out)
		return;
	if (tp->snd_cwnd < tp->snd_ssthresh) {
		tp->snd_cwnd = min(tp->snd_cwnd + acked, tp->snd_ssthresh);
	} else if ((tp->snd_cwnd_cnt += acked) >= tp->snd_cwnd) {
		tp->snd_cwnd++;
		tp->snd_cwnd_cnt = 0;
	}
	tp->snd_cwnd = min(tp->snd_cwnd, tp->snd_cwnd_clamp);
}

static inline u32 tcp_reno_ssthresh(struct sock *sk)
{
	return max(tcp_sk(sk)->snd_cwnd / 2, 2);
}

static inline u32 tcp_reno_undo_cwnd(struct sock *sk)
{
	return max(tcp_sk(sk)->snd_cwnd, tcp_sk(sk)->prior_cwnd);
}

static inline u32 cubictcp_recalc_ssthresh(struct sock *sk)
{
	return max(tcp_sk(sk)->snd_cwnd * 7ull / 10, 2);
}

#define cubictcp_cong_avoid		 tcp_reno_cong_avoid
#define cubictcp_init(sk)		 (void)0
#define cubictcp_acked(sk, sample)	 (void)0
#define cubictcp_state(sk, state)	 (void)0
#define cubictcp_cwnd_event(sk, event)	 (void)0
#define cubictcp_cwnd_event_tx_start(sk) (void)0
#define tcp_tso_autosize(sk, mss, least) (least)
