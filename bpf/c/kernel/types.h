/* The few kernel types that we use. CO-RE finds each field's real offset at load
 * time, so order and nesting here are free, and one object fits every kernel and architecture.
 */
#pragma once

#include "../base.h"

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_endian.h>

#define AF_INET6     10
#define TCP_SYN_SENT 2
#define TCP_SYN_RECV 3

/* The states in which we have closed, and our FIN is not yet acknowledged. */
#define TCP_FIN_WAIT1 4
#define TCP_LAST_ACK  9
#define TCP_CLOSING   11

#define SOL_TCP	       6
#define TCP_CONGESTION 13

#define SOCK_SNDBUF_LOCK 1

#define E2BIG 7

#define TCP_CONG_NON_RESTRICTED 1

enum {
	SK_PACING_NONE,
	SK_PACING_NEEDED
};
enum tcp_ca_event {
	CA_EVENT_TX_START,
	CA_EVENT_CWND_RESTART
};

/* The kernel's congestion states. */
enum {
	CA_OPEN,
	CA_DISORDER,
	CA_CWR,
	CA_RECOVERY,
	CA_LOSS
};

/* Tests hold a socket of their own, in the layout that is written here. */
#ifdef REPLAY
#define BITS(n)
#else
#define BITS(n) : n
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
#endif

struct ns_common {
	unsigned int inum;
};

struct netns_ipv4 {
	u8 sysctl_tcp_min_tso_segs;
	u8 sysctl_tcp_tso_rtt_log;
};

struct net {
	struct ns_common ns;
	struct netns_ipv4 ipv4;
	u64 net_cookie;
};

typedef struct {
	struct net *net;
} possible_net_t;

struct in6_addr {
	union {
		u32 u6_addr32[4];
	} in6_u;
};

struct sock_common {
	u32 skc_daddr;
	u32 skc_rcv_saddr;
	u16 skc_dport;
	u16 skc_num;
	unsigned short skc_family;
	u8 skc_state;
	int skc_bound_dev_if;
#ifndef REPLAY
	possible_net_t skc_net;
#endif
	struct in6_addr skc_v6_daddr;
	struct in6_addr skc_v6_rcv_saddr;
};

struct sock {
	struct sock_common __sk_common;
	u32 sk_mark;
	u32 sk_gso_max_size;
	int sk_sndbuf;
	u8 sk_userlocks BITS(4);
	u8 sk_pacing_shift;
	u32 sk_pacing_status;
	unsigned long sk_pacing_rate;
	unsigned long sk_max_pacing_rate;
};

struct inet_sock {
	u16 inet_sport; /* unlike skc_num, still there when the connection has closed */
};

struct inet_connection_sock {
	u8 icsk_ca_state BITS(5);
	u64 icsk_ca_priv[13];
};

struct minmax_sample {
	u32 v;
};

struct minmax {
	struct minmax_sample s[3];
};

struct tcp_sock {
	u64 tcp_mstamp;
	u64 tcp_clock_cache; /* now, in ns */
	u64 tcp_wstamp_ns;   /* when pacing lets the next segment leave */
	u64 delivered_mstamp;
	u64 bytes_acked;
	u64 bytes_sent;
	u64 bytes_retrans;
	u32 snd_una;
	u32 snd_nxt;
	u32 write_seq;
	u32 snd_wnd;
	u32 mss_cache;
	u32 srtt_us; /* times 8 */
	struct minmax rtt_min;
	u32 snd_cwnd;
	u32 snd_cwnd_cnt;
	u32 snd_cwnd_clamp;
	u32 snd_ssthresh;
	u32 prior_cwnd;
	u32 prior_ssthresh;
	u32 prr_out;
	u32 packets_out;
	u32 max_packets_out;
	u8 is_cwnd_limited BITS(1);
	u32 sacked_out;
	u32 lost_out;
	u32 retrans_out;
	u32 total_retrans;
	u32 delivered;
	u32 delivered_ce;
	u32 lost;
	u32 app_limited;
};

struct ack_sample {
	u32 pkts_acked;
	s32 rtt_us;
	u32 in_flight; /* bytes of full segments that were delivered during the RTT */
};

/* CUBIC's state, at the start of icsk_ca_priv. */
struct bictcp {
	u32 last_max_cwnd;
	u32 epoch_start;
	u32 delay_min;
	u8 sample_cnt;
	u8 found;
	u32 round_start;
	u32 end_seq;
	u32 last_ack;
	u32 curr_rtt;
};

#ifndef REPLAY
#pragma clang attribute pop
#endif

/* The loader matches these members with the kernel's by name. */
struct tcp_congestion_ops {
	char name[16];
	u32 flags;
	void *init;
	void *release;
	void *pkts_acked;
	void *cong_avoid;
	void *ssthresh;
	void *set_state;
	void *undo_cwnd;
	void *cwnd_event;
	void *cwnd_event_tx_start;
	void *min_tso_segs;
	void *tso_segs;
	void *sndbuf_expand;
};

#ifdef REPLAY
#include "../replay/calls.h"
#else
#include "calls.h"
#endif

static inline u32 segments_in_flight(const struct tcp_sock *tp)
{
	return tp->packets_out + tp->retrans_out - tp->sacked_out - tp->lost_out;
}

static inline void map_ipv4(struct address *address, u32 ipv4)
{
	const u32 words[4] = { 0, 0, bpf_htonl(0xffff), ipv4 };

	__builtin_memcpy(address, words, sizeof(words));
}

static inline void copy_ipv6(struct address *address, const struct in6_addr *ipv6)
{
	const u32 *from = ipv6->in6_u.u6_addr32;
	const u32 words[4] = { from[0], from[1], from[2], from[3] };

	__builtin_memcpy(address, words, sizeof(words));
}

static inline void read_addresses(struct sock *sk, struct address *local, struct address *remote)
{
	struct sock_common *common = &sk->__sk_common;

	if (uses_ipv6(common)) {
		copy_ipv6(local, &common->skc_v6_rcv_saddr);
		copy_ipv6(remote, &common->skc_v6_daddr);
	} else {
		map_ipv4(local, common->skc_rcv_saddr);
		map_ipv4(remote, common->skc_daddr);
	}
}
