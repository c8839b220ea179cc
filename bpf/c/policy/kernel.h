/* What the policy and the timing need of the kernel, beyond what the algorithms do. */
#pragma once

#include "../kernel/types.h"

#define SOCKET_CALLBACK_FLAGS 1008 /* TCP_BPF_SOCK_OPS_CB_FLAGS */
#define IFF_LOOPBACK	      8

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct net_device___policy {
	unsigned int flags;
};

struct dst_entry___policy {
	struct net_device___policy *dev;
};

struct sock___policy {
	struct dst_entry___policy *sk_dst_cache;
	u32 sk_max_ack_backlog;
	int sk_wmem_queued, sk_sndbuf;
};

struct tcp_options_received___policy {
	u32 rcv_tsecr;
	u16 wscale_ok : 1;
	u16 snd_wscale : 4;
};

struct tcp_sock___policy {
	u64 delivered_mstamp; /* of the last ACK that delivered anything, or send into an empty pipe */
	u64 first_tx_mstamp; /* when the newest data that was delivered had been sent */
	u64 bytes_received;
	u32 data_segs_in;
	bool is_mptcp;
	struct tcp_options_received___policy rx_opt;
};

#pragma clang attribute pop

static inline struct sock___policy *more_of_sock(struct sock *sk)
{
	return (struct sock___policy *)sk;
}

static inline struct tcp_sock___policy *more_of_tcp(struct sock *sk)
{
	return (struct tcp_sock___policy *)sk;
}

static inline bool is_multipath(struct sock *sk)
{
	return bpf_core_field_exists(more_of_tcp(sk)->is_mptcp) && more_of_tcp(sk)->is_mptcp;
}
