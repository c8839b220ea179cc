/* Describes flows to user space as events happen. */
#pragma once

#include "count.h"
#include "../shared/flow.h"

#define REPORT_STATE_WORDS 16 /* so an algorithm should put its arrays last */

struct report {
	u64 time_ns;
	u64 bytes_acked;
	u64 bytes_retrans;
	u64 pacing_rate;
	u8 state[REPORT_STATE_WORDS * sizeof(u64)];
	struct address local;
	struct address remote;
	u16 local_port;
	u16 remote_port;
	u32 netns_inode;
	u32 arm;
	u32 cwnd;
	u32 ssthresh;
	u32 in_flight;
	u32 mss;
	u32 round;
	u32 exit_cwnd;
	u32 bdp;
	u32 srtt_us;
	u32 min_rtt_us;
	u8 event;
	u8 phase;
	u8 reason;
	u8 verdict;
	bool has_state;
};

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 20);
} events SEC(".maps");

/* Until when events are wanted, on CLOCK_MONOTONIC. A listener that dies stops renewing it. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, u32);
	__type(value, u64);
} listening SEC(".maps");

static inline void describe_flow(const struct flow *flow, struct report *report)
{
	report->round = flow->round;
	report->exit_cwnd = flow->watch.exit_cwnd;
	report->bdp = flow->watch.bdp;
	report->verdict = flow->watch.verdict;
	report->has_state = true;
	__builtin_memcpy(__builtin_assume_aligned(report->state, 8), &flow->state,
			 sizeof(flow->state) < sizeof(report->state) ? sizeof(flow->state) :
								       sizeof(report->state));
}

static inline void describe(struct sock *sk, struct report *report)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	const struct hot *hot = hot_of(sk);
	const struct flow *flow;

	__builtin_memset(report, 0, sizeof(*report));
	report->time_ns = bpf_ktime_get_ns();
	report->bytes_acked = tp->bytes_acked;
	report->bytes_retrans = tp->bytes_retrans;
	if (sk->sk_pacing_status != SK_PACING_NONE)
		report->pacing_rate = sk->sk_pacing_rate;
	read_addresses(sk, &report->local, &report->remote);
	report->local_port = bpf_ntohs(inet_sk(sk)->inet_sport);
	report->remote_port = bpf_ntohs(sk->__sk_common.skc_dport);
	report->netns_inode = net_of(sk)->ns.inum;
	report->arm = hot->arm;
	report->cwnd = tp->snd_cwnd;
	report->ssthresh = tp->snd_ssthresh;
	report->in_flight = segments_in_flight(tp);
	report->mss = tp->mss_cache;
	report->srtt_us = tp->srtt_us / 8;
	report->min_rtt_us = kernel_min_rtt_us(tp);
	report->phase = hot->phase;
	report->reason = hot->reason;

	flow = flow_of(sk);
	if (flow)
		describe_flow(flow, report);
}

static __noinline void submit_report(struct sock *sk, u8 event)
{
	struct report *report = bpf_ringbuf_reserve(&events, sizeof(*report), 0);

	if (!report) {
		count(0, SLOT_FAILURE_EVENT_DROPPED);
		return;
	}
	describe(sk, report);
	report->event = event;
	bpf_ringbuf_submit(report, 0);
}

static inline void trace(struct sock *sk, u8 event)
{
	u32 zero = 0;
	u64 *until_ns = bpf_map_lookup_elem(&listening, &zero);

	if (until_ns && *until_ns && *until_ns >= bpf_ktime_get_ns())
		submit_report(sk, event);
}
