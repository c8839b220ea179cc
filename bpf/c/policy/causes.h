/* Lays each part of a response's time to a cause, in the same way for every congestion control.
 *
 * The time from one ACK to the next is the link's for as long as the acknowledged data stood in a
 * queue, since sending it earlier would have gained nothing. In the rest the link was idle. The
 * first such stretch is the round trip. Each later one goes to whatever had made the sender wait
 * longest in the round in which it sent that data.
 *
 *   sends   |||||         ||||||||||           |||||
 *   ACKs                  | | | | |       | | | | | | | | | | | | | | |
 *           <-round trip-><-link--><window><---------- link ---------->
 */
#pragma once

#include "timed.h"

#define CA_CWR 2

static inline u32 unsent_bytes(const struct tcp_sock *tp, u32 end_seq)
{
	return after(end_seq, tp->snd_nxt) ? end_seq - tp->snd_nxt : 0;
}

static inline u32 path_rtt(const struct tcp_sock *tp, const struct blame *blame)
{
	u32 least_us = tp->rtt_min.s[0].v;

	return max(is_false(least_us, blame->data_rtt_us) ? blame->data_rtt_us : least_us, 1);
}

static __always_inline enum cause what_holds_data_back(struct sock *sk)
{
	const struct tcp_sock *tp = tcp_sk(sk);

	if (tp->snd_wnd < (u64)(tp->snd_cwnd + 1) * tp->mss_cache)
		return CAUSE_RECEIVER;
	if (BPF_CORE_READ_BITFIELD(inet_csk(sk), icsk_ca_state) >= CA_CWR ||
	    (tp->bytes_retrans && tp->snd_cwnd >= tp->snd_ssthresh))
		return CAUSE_LOSS;
	return CAUSE_WINDOW; /* or the pace */
}

/* The kernel wakes a writer only once a third of the buffer is free. */
static inline enum cause why_no_data(struct sock *sk)
{
	const struct sock___policy *more = more_of_sock(sk);

	return 3ull * (u32)more->sk_wmem_queued >= 2ull * (u32)more->sk_sndbuf ? CAUSE_SEND_BUFFER :
										 CAUSE_APPLICATION;
}

/* Notes how things stand for the wait that begins now, once so many more bytes have left. */
static __always_inline void begin_wait(struct sock *sk, struct blame *blame, u64 now_us,
				       u32 sending)
{
	const struct tcp_sock *tp = tcp_sk(sk);

	blame->looked_us = now_us;
	blame->held_by = what_holds_data_back(sk);
	blame->starved_by = why_no_data(sk);
	blame->window_full =
		(u64)tp->packets_out * tp->mss_cache + sending >= (u64)tp->snd_cwnd * tp->mss_cache;
}

static __always_inline void end_wait(struct sock *sk, struct blame *blame, u64 now_us, u32 unsent)
{
	struct wait wait = { min(minus(now_us, blame->looked_us), U32_MAX), blame->held_by };

	if (wait.us <= blame->since_send.us)
		return;
	/* Less than a segment waits for more to be written, unless a window is in its way. */
	if (!unsent ||
	    (unsent < tcp_sk(sk)->mss_cache && wait.cause == CAUSE_WINDOW && !blame->window_full))
		wait.cause = blame->starved_by;
	blame->since_send = wait;
}

/* A wait counts only once a send has ended it. After the last one, nothing is held back. */
static __always_inline void blame_send(struct sock *sk, struct blame *blame, u64 now_us)
{
	const struct tcp_sock *tp = tcp_sk(sk);

	if (tp->total_retrans != blame->resent)
		blame->since_send =
			(struct wait){ min(minus(now_us, blame->sent_us), U32_MAX), CAUSE_LOSS };
	if (blame->since_send.us > blame->in_round.us)
		blame->in_round = blame->since_send;
	blame->since_send.us = 0;
	blame->resent = tp->total_retrans;
	blame->sent_us = now_us;
	blame->sent_until = why_no_data(sk);
}

/* Data that nobody has asked for since the last response belongs with that. Written in time, it
 * would have needed no round trip of its own.
 */
static __always_inline void blame_begin(struct sock *sk, struct blame *blame, u64 now_us)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	bool asked = !blame->acked_us || blame->received != more_of_tcp(sk)->bytes_received;

	blame->first_trip_for = asked ? CAUSE_ROUND_TRIP : blame->sent_until;
	blame->received = more_of_tcp(sk)->bytes_received;
	blame->sent_us = blame->acked_us = blame->round_us = now_us;
	blame->delivered = tp->delivered;
	blame->resent = tp->total_retrans;
	blame->since_send.us = blame->in_round.us = 0;
	blame->idle_for = CAUSE_WINDOW;
	blame->has_ack = false;
	__builtin_memset(blame->spent_us, 0, sizeof(blame->spent_us));
}

static __always_inline void spend(struct blame *blame, u32 cause, u64 us)
{
	blame->spent_us[below(cause, CAUSES)] += us;
}

/* The ACKs since the last look, of which the kernel has noted the latest. */
struct acks {
	u64 at_us, sent_us;
	u32 segments, path_rtt_us;
	bool single; /* no other has come in between */
	bool last;   /* of the response */
};

/* Once all has been sent, ACKs pass unseen. Their segments are taken to need the link for as long as
 * those that were seen, but never for more than all of them together: little evidence, little effect.
 */
__noinline int blame_acks(struct blame *blame, const struct acks *acks)
{
	u64 gap, queued, link;

	if (!blame || !acks)
		return 0;
	gap = minus(acks->at_us, blame->acked_us);
	blame->acked_us += gap;
	if (!blame->has_ack) {
		spend(blame, blame->first_trip_for, min(gap, acks->path_rtt_us));
		gap = minus(gap, acks->path_rtt_us);
	}
	if (acks->sent_us >= blame->round_us) {
		if (blame->in_round.us)
			blame->idle_for = blame->in_round.cause;
		blame->in_round.us = 0;
		blame->round_us = acks->at_us;
	}
	link = queued = min(minus(acks->at_us, acks->sent_us + acks->path_rtt_us), gap);
	if (!acks->last && (acks->single || !blame->has_ack)) {
		blame->link_us += link;
		blame->link_segments += acks->segments;
	} else {
		u64 expected = acks->segments * blame->link_us / max(blame->link_segments, 1);

		link = min(max(queued, min(expected, blame->link_us)), gap);
		if (acks->last) /* The receiver may have sat on this ACK. */
			link = min(link, expected);
	}
	blame->has_ack = true;
	blame->spent_us[CAUSE_LINK] += link;
	spend(blame, blame->first_trip_for, minus(queued, link));
	spend(blame, blame->idle_for, gap - max(queued, link));
	return 0;
}
