/* Follows one connection's responses, from callback to callback.
 *
 * A response begins when data is sent into an idle connection, and ends when all that has been
 * written is acknowledged. The kernel has no callback for every ACK, but it notes when the last one
 * came. So that is read afterwards, at the next callback: each write, each segment sent and each
 * change of state has one, and it comes before the kernel overwrites its note. A connection with
 * data outstanding sends probes, so one that has stalled has callbacks too.
 */
#pragma once

#include "causes.h"
#include "tally.h"

/* A response is overdue if its next initial window is not acknowledged within this time. */
#define PATIENCE_US   USEC_PER_SEC
#define PATIENCE_RTTS 4

#define NSEC_PER_USEC 1000

/* Adds to one of the arm's counts, unless the connection is in no comparison. */
#define COUNT(timed, field)                                                        \
	({                                                                         \
		u32 arm = (timed)->arm;                                            \
		struct timings *timings = bpf_map_lookup_elem(&arm_timings, &arm); \
                                                                                   \
		if (timings)                                                       \
			ADD(timings->field, !(timed)->spare);                      \
	})

static __always_inline void count_seen(struct timed *timed)
{
	u32 arm = timed->arm;
	struct timings *timings = bpf_map_lookup_elem(&arm_timings, &arm);

	timed->seen = true;
	if (!timings)
		return;
	ADD(*(timed->spare ? &timings->spare : &timings->connections), 1);
	ADD(timings->lately_timed, SHARE_SCALE);
}

static __always_inline void set_deadline(const struct tcp_sock *tp, struct timed *timed, u64 now_us)
{
	timed->due_seq = tp->snd_una + min(timed->end_seq - tp->snd_una, timed->window_bytes);
	timed->due_us = now_us + PATIENCE_US + PATIENCE_RTTS * (u64)timed->rtt_us;
}

static __always_inline void check_deadline(struct sock *sk, struct timed *timed, u64 now_us)
{
	const struct tcp_sock *tp = tcp_sk(sk);

	if (!after(timed->due_seq, tp->snd_una)) {
		set_deadline(tp, timed, now_us);
		return;
	}
	/* Nothing calls back while a pace holds the data, but its end is known beforehand. */
	if (after(timed->due_seq, tp->snd_nxt))
		now_us = max(now_us, tp->tcp_wstamp_ns / NSEC_PER_USEC);
	if (now_us > timed->due_us && !timed->overdue) {
		timed->overdue = true;
		COUNT(timed, overdue);
	}
}

static __always_inline void begin_response(struct sock *sk, struct timed *timed)
{
	const struct tcp_sock *tp = tcp_sk(sk);

	timed->began_us = tp->tcp_mstamp;
	timed->began_acked = tp->bytes_acked;
	timed->began_resent = tp->bytes_retrans;
	set_deadline(tp, timed, timed->began_us);
	blame_begin(sk, &timed->blame, timed->began_us);
}

static __always_inline void end_response(struct sock *sk, struct timed *timed)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct total response = {
		.time_us = timed->blame.acked_us - timed->began_us,
		.bytes = tp->bytes_acked - timed->began_acked + (s32)(timed->end_seq - tp->snd_una),
		.resent_bytes = tp->bytes_retrans - timed->began_resent,
	};

	timed->began_us = 0;
	tally(timed, &response);
}

/* The first flight has met no queue of its own, so no arm can have changed its RTT. */
static __always_inline void settle_rtt(struct sock *sk, struct timed *timed, u32 path_rtt_us)
{
	bool proxied = is_false(tcp_sk(sk)->rtt_min.s[0].v, timed->blame.data_rtt_us);

	timed->settled = true;
	if (!timed->rtt_us || proxied)
		timed->rtt_us = path_rtt_us;
	if (proxied)
		COUNT(timed, proxied);
}

/* A false RTT sets off a timeout before the first ACK can come. Only the echoed timestamp then tells
 * which copy has arrived. Returns 0 unless that is from this response.
 */
static __always_inline u32 echoed_rtt(struct sock *sk, const struct timed *timed, u64 at_us)
{
	u32 millis = (u32)(at_us / USEC_PER_MSEC) - more_of_tcp(sk)->rx_opt.rcv_tsecr;
	u64 echoed_us = (u64)millis * USEC_PER_MSEC, elapsed_us = minus(at_us, timed->began_us);

	return echoed_us <= elapsed_us + USEC_PER_MSEC ? min(echoed_us, elapsed_us) : 0;
}

/* While data is waiting, every ACK has a callback. */
static __always_inline void take_acks(struct sock *sk, struct timed *timed, u64 at_us, bool waiting)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct blame *blame = &timed->blame;
	struct acks acks = {
		.at_us = at_us,
		.sent_us = more_of_tcp(sk)->first_tx_mstamp,
		.segments = tp->delivered - blame->delivered,
		.single = waiting,
		.last = !after(timed->end_seq, tp->snd_una),
	};
	u32 rtt_us = min(minus(acks.at_us, acks.sent_us), U32_MAX);

	blame->delivered = tp->delivered;
	if (!tp->bytes_retrans && (!blame->data_rtt_us || rtt_us < blame->data_rtt_us))
		blame->data_rtt_us = rtt_us;
	else if (!blame->data_rtt_us)
		blame->data_rtt_us = echoed_rtt(sk, timed, at_us);
	acks.path_rtt_us = path_rtt(tp, blame);
	if (!timed->settled)
		settle_rtt(sk, timed, acks.path_rtt_us);
	blame_acks(blame, &acks);
	if (acks.last)
		end_response(sk, timed);
}

/* Some clients reset a connection as soon as they have all of it, in place of their last ACK. */
static __always_inline void cut_response(struct sock *sk, struct timed *timed, u64 now_us)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct blame *blame = &timed->blame;

	if (unsent_bytes(tp, timed->end_seq) || timed->end_seq - tp->snd_una > 2 * tp->mss_cache ||
	    now_us < blame->sent_us + path_rtt(tp, blame) ||
	    BPF_CORE_READ_BITFIELD(inet_csk(sk), icsk_ca_state)) {
		COUNT(timed, unfinished);
	} else if (blame->has_ack) {
		struct acks acks = { .at_us = now_us, .sent_us = blame->sent_us, .last = true };

		acks.path_rtt_us = path_rtt(tp, blame);
		blame_acks(blame, &acks);
		end_response(sk, timed);
	}
}

static inline bool has_queued_fin(u32 state)
{
	return state != BPF_TCP_ESTABLISHED && state != BPF_TCP_CLOSE_WAIT &&
	       state != BPF_TCP_SYN_RECV;
}

/* Accounts for all that has happened since the last callback. Within an ACK, the kernel has not yet
 * noted its time. Returns the present time if the response goes on, and else 0.
 */
static __always_inline u64 catch_up(struct sock *sk, struct timed *timed, bool within_ack)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	u64 now_us = tp->tcp_mstamp;
	u32 unsent;

	if (!has_queued_fin(sk->__sk_common.skc_state))
		timed->end_seq = tp->write_seq;
	if (!timed->began_us)
		return 0;
	unsent = unsent_bytes(tp, timed->end_seq);
	if (tp->delivered != timed->blame.delivered)
		take_acks(sk, timed, within_ack ? now_us : more_of_tcp(sk)->delivered_mstamp,
			  unsent);
	if (!timed->began_us)
		return 0;
	if (!unsent && !within_ack) /* A write does not set the socket's clock. */
		now_us = bpf_ktime_get_ns() / NSEC_PER_USEC;
	now_us = max(now_us, timed->blame.looked_us);
	end_wait(sk, &timed->blame, now_us, unsent);
	check_deadline(sk, timed, now_us);
	return now_us;
}
