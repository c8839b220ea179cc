/* All that needs a real kernel, for types.h. Tests put replay/calls.h in its place. */
#pragma once

/* A hook gets its arguments as an array of words; the first is always the socket. */
#define HOOK(name) SEC("struct_ops/" #name) int name(u64 *args)

#define READ_BITS(holder, field)       BPF_CORE_READ_BITFIELD(holder, field)
#define EVENT_NUMBER(event)	       bpf_core_enum_value(enum tcp_ca_event, event)
#define SOCKET_STORAGE(map, sk, flags) bpf_sk_storage_get(map, sk, NULL, flags)
#define SET_CONGESTION(sk, name)       bpf_setsockopt(sk, SOL_TCP, TCP_CONGESTION, name, sizeof(name))

/* Weak, since a kernel may lack CUBIC, and has only one of the two event functions. */
extern void cubictcp_init(struct sock *sk) __ksym __weak;
extern void cubictcp_acked(struct sock *sk, const struct ack_sample *sample) __ksym __weak;
extern void cubictcp_cong_avoid(struct sock *sk, u32 ack, u32 acked) __ksym __weak;
extern u32 cubictcp_recalc_ssthresh(struct sock *sk) __ksym __weak;
extern void cubictcp_state(struct sock *sk, u8 new_state) __ksym __weak;
extern void cubictcp_cwnd_event(struct sock *sk, enum tcp_ca_event event) __ksym __weak;
extern void cubictcp_cwnd_event_tx_start(struct sock *sk) __ksym __weak;
extern u32 tcp_tso_autosize(const struct sock *sk, unsigned int mss, int least) __ksym __weak;

extern void tcp_reno_cong_avoid(struct sock *sk, u32 ack, u32 acked) __ksym;
extern u32 tcp_reno_ssthresh(struct sock *sk) __ksym;
extern u32 tcp_reno_undo_cwnd(struct sock *sk) __ksym;

static inline struct tcp_sock *tcp_sk(struct sock *sk)
{
	return (struct tcp_sock *)sk;
}

static inline struct inet_connection_sock *inet_csk(struct sock *sk)
{
	return (struct inet_connection_sock *)sk;
}

static inline struct inet_sock *inet_sk(struct sock *sk)
{
	return (struct inet_sock *)sk;
}

static inline struct net *net_of(struct sock *sk)
{
	return sk->__sk_common.skc_net.net;
}

static inline bool uses_ipv6(const struct sock_common *common)
{
	return bpf_core_field_exists(common->skc_v6_daddr) && common->skc_family == AF_INET6;
}
