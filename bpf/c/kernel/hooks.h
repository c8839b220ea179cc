/* The congestion control that the kernel sees. Each hook calls CUBIC's or Reno's, and turns to the
 * shared layer only while that still has business with the flow.
 *
 * There is no cong_control, on purpose: it would switch off the kernel's rate reduction, pacing
 * rate and restart after idle for a flow's whole life.
 */
#pragma once

#include "../measure/report.h"
#include "socket.h"
#include "../shared/startup.h"
#include "bbr.h"
#include "burst.h"
#include "hystart.h"

/* A hook gets its arguments as an array of words; the first is always the socket. */
#define HOOK(name) SEC("struct_ops/" #name) int name(u64 *args)
#define SOCKET	   ((struct sock *)args[0])

static inline void commit(struct sock *sk, struct conn *conn, struct flow *flow)
{
	write_conn(sk, conn);
	if (!conn->event)
		return;
	if (flow)
		flow->shown = (struct shown){
			.arm = conn->hot.arm,
			.phase = conn->event == EVENT_CLOSE ? 0 : conn->hot.phase,
			.reason = conn->hot.reason,
		};
	trace(sk, conn->event);
}

/* Runs one function of the shared layer on a socket. The stack has room for one conn at a time. */
#define RUN(function, sk, ...)                   \
	do {                                     \
		struct flow *flow = flow_of(sk); \
		struct conn conn = {};           \
                                                 \
		read_conn(sk, &conn);            \
		__VA_ARGS__;                     \
		correct_min_rtt(&conn, flow);    \
		function(&conn, flow);           \
		commit(sk, &conn, flow);         \
	} while (0)

/* A congestion control that is chosen while the SYN is out gets its init at once. What a lost SYN then does to the
 * window and ssthresh is no part of start-up: the kernel sets both afresh when the handshake ends.
 */
static inline bool connecting(struct sock *sk)
{
	return sk->__sk_common.skc_state == TCP_SYN_SENT;
}

/* Clients often vanish once they have all the data. A FIN that then times out is no congestion. */
static inline bool only_fin_left(struct sock *sk)
{
	u8 state = sk->__sk_common.skc_state;

	return (state == TCP_FIN_WAIT1 || state == TCP_LAST_ACK || state == TCP_CLOSING) &&
	       tcp_sk(sk)->write_seq - tcp_sk(sk)->snd_una <= 1;
}

static __noinline void restart(struct sock *sk)
{
	RUN(startup_on_restart, sk);
}

static __noinline void begin(struct sock *sk, u32 acked)
{
	RUN(startup_begin, sk, conn.acked = acked, flow = create_flow(sk));
}

static __noinline void note_pause(struct sock *sk)
{
	RUN(pause_begin, sk, conn.now_us = tcp_sk(sk)->delivered_mstamp);
}

static __noinline void end_pause(struct sock *sk)
{
	RUN(pause_end, sk);
}

static __noinline void end_burst(struct sock *sk)
{
	RUN(release_first_window, sk);
}

/* Notices a restart after idle, and begins start-up once the window is wanted. */
static __always_inline void wake(struct sock *sk, u32 acked)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	u32 queued;

	if (hot_of(sk)->restarted) {
		give_hystart_round(sk);
		restart(sk);
	}
	if (hot_of(sk)->phase != PHASE_WAITING || connecting(sk))
		return;
	queued = (tp->write_seq - tp->snd_una) / tp->mss_cache;
	if (window_wanted(tp->snd_cwnd, tp->snd_ssthresh, max(queued, tp->packets_out) + acked)) {
		begin(sk, acked);
		take_hystart_round(sk);
	}
}

HOOK(ssctl_init)
{
	struct sock *sk = SOCKET;
	struct tcp_sock *tp = tcp_sk(sk);
	struct conn conn = {};

	if (have_cubic) {
		cubictcp_init(sk);
		silence_hystart(sk);
	}
	if (hot_of(sk)->phase) /* older kernels can call init twice */
		return 0;
	read_conn(sk, &conn);
	if ((tp->snd_cwnd_cnt & ~ARM_MASK) == ARM_TAG) {
		conn.hot.arm = tp->snd_cwnd_cnt & ARM_MASK;
		tp->snd_cwnd_cnt = 0;
	}
	startup_init(&conn);
	commit(sk, &conn, NULL);
	return 0;
}

/* Also called for listeners and for sockets that never connected, which had no init. */
HOOK(ssctl_release)
{
	struct sock *sk = SOCKET;

	if (hot_of(sk)->phase) {
		RUN(startup_close, sk);
		stop_pacing(sk);
		*hot_of(sk) = (struct hot){};
	}
	return 0;
}

static __noinline void handle_ack(struct sock *sk, s32 rtt_us, u32 acked)
{
	RUN(startup_on_ack, sk, conn.rtt_us = rtt_us < 0 ? 0 : max(rtt_us, 1), conn.acked = acked);
}

static inline bool worth_a_look(struct sock *sk, u32 acked)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	const struct hot *hot = hot_of(sk);
	u32 calm_flight = min(hot->wake_flight, tp->snd_cwnd - 1); /* the window may have shrunk */

	return hot->handles_acks != ACKS_SOME || after(tp->snd_una, hot->look_at) ||
	       (hot->wake_flight && tp->packets_out + acked > calm_flight);
}

/* A connection's first segments, such as a certificate chain, are a small train. */
static inline void time_first_segments(struct sock *sk, const struct ack_sample *sample)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct hot *hot = hot_of(sk);

	if (sample->in_flight >= tp->bytes_acked - 1 && sample->rtt_us > 0)
		hot->look_at =
			max(hot->look_at, first_train_bytes(tp->bytes_acked, tp->mss_cache,
							    sample->rtt_us, min_rtt_us_of(tp)));
}

/* Runs on every ACK, before the kernel looks for loss. */
HOOK(ssctl_acked)
{
	struct sock *sk = SOCKET;
	const struct ack_sample *sample = (const struct ack_sample *)args[1];
	const struct hot *hot = hot_of(sk);

	if (hot->handles_acks && worth_a_look(sk, sample->pkts_acked)) {
		if (hot->phase == PHASE_AVOIDANCE && hot->avoidance == AVOIDANCE_BBR &&
		    hand_over_to_bbr(sk))
			return 0;
		if (hot->handles_sends == SENDS_BURST)
			end_burst(sk);
		if (hot->fresh && ALGORITHM.learns)
			time_first_segments(sk, sample);
		wake(sk, sample->pkts_acked);
		if (hot->phase != PHASE_WAITING)
			handle_ack(sk, sample->rtt_us, sample->pkts_acked);
	}
	if (have_cubic)
		cubictcp_acked(sk, sample);
	return 0;
}

/* Runs after that, unless the ACK showed congestion. */
HOOK(ssctl_grow)
{
	struct sock *sk = SOCKET;
	struct tcp_sock *tp = tcp_sk(sk);
	struct hot *hot = hot_of(sk);
	/* Without SACK the kernel counts a duplicate ACK after our look at it, and never grows for it. */
	u32 grown = tp->snd_cwnd + min(hot->grow, (GROWTH - 1) * (u32)args[2]);

	if (hot->steer != STEER_ALGORITHM) {
		if (uses_cubic(sk))
			cubictcp_cong_avoid(sk, args[1], args[2]);
		else
			tcp_reno_cong_avoid(sk, args[1], args[2]);
	}
	if (hot->grow) {
		hot->grow = 0;
		tp->snd_cwnd = max(tp->snd_cwnd, grown);
		tp->snd_cwnd_cnt = 0; /* congestion avoidance's next step starts over */
	}
	return 0;
}

/* Linux lets a connection's first ten segments leave at once by itself. Waiting for its timer would be
 * in vain if the first of them finds fq, which then takes over the pacing.
 */
static inline bool burst_is_over(const struct tcp_sock *tp)
{
	return tp->packets_out >= tp->snd_cwnd ||
	       (!tp->bytes_sent && tp->snd_cwnd == STANDARD_WINDOW);
}

/* The kernel overwrites the pacing rate at the end of every ACK, and in recovery the window too.
 * This hook is the only one between that and the next transmission, so it has the last word.
 */
static __always_inline void handle_send(struct sock *sk)
{
	struct tcp_sock *tp = tcp_sk(sk);
	struct hot *hot = hot_of(sk);

	if (hot->paused && response_wants_window(tp->write_seq - tp->snd_una, tp->mss_cache))
		end_pause(sk);
	wake(sk, 0);
	if (hot->handles_sends == SENDS_BURST && burst_is_over(tp))
		end_burst(sk);
	if (hot->rate) {
		u64 rate = hot->handles_sends == SENDS_BURST ? BURST_RATE :
							       (u64)hot->rate << RATE_SHIFT;

		sk->sk_pacing_rate = min(rate, sk->sk_max_pacing_rate);
	} else if (hot->started_pacing) {
		switch_pacing(sk);
	} else if (!hot->paused && !phase_handles_sends(hot->phase)) {
		hot->handles_sends = SENDS_NONE;
	}
	/* The first retransmission is never held back. */
	if (reducing(hot->phase) && tp->prr_out &&
	    (tp->snd_cwnd > tp->snd_ssthresh || (hot->phase == PHASE_RETREAT && hot->rate)))
		tp->snd_cwnd = tp->snd_ssthresh;
}

static inline bool pause_to_note(struct sock *sk)
{
	const struct hot *hot = hot_of(sk);

	return hot->keeps && !hot->paused && !tcp_sk(sk)->packets_out &&
	       tcp_sk(sk)->write_seq != tcp_sk(sk)->snd_nxt;
}

static __always_inline void before_send(struct sock *sk)
{
	if (pause_to_note(sk))
		note_pause(sk);
	if (hot_of(sk)->handles_sends)
		handle_send(sk);
}

/* A kernel has one of these two, and the loader leaves out the other. */
HOOK(ssctl_send)
{
	struct sock *sk = SOCKET;

	before_send(sk);
	return burst_floor(sk, 0);
}

HOOK(ssctl_burst)
{
	struct sock *sk = SOCKET;

	before_send(sk);
	return burst_size(sk, args[1], 0);
}

/* The kernel does not say why it reduces. The state that it enters next does. */
HOOK(ssctl_ssthresh)
{
	struct sock *sk = SOCKET;
	struct hot *hot = hot_of(sk);

	hot->reduced = hot->phase && !connecting(sk) && !only_fin_left(sk);
	if (only_fin_left(sk))
		hot->handles_acks = hot->handles_sends = hot->keeps = 0;
	return uses_cubic(sk) ? cubictcp_recalc_ssthresh(sk) : tcp_reno_ssthresh(sk);
}

HOOK(ssctl_state)
{
	struct sock *sk = SOCKET;
	const struct hot *hot = hot_of(sk);
	u8 state = args[1];

	if (state >= CA_CWR)
		give_hystart_round(sk);
	if (have_cubic) {
		cubictcp_state(sk, state);
		if (!ALGORITHM.hystart || !hot->phase || connecting(sk))
			silence_hystart(sk); /* a timeout has reset it */
	}
	if (!hot->phase || connecting(sk) || (state >= CA_CWR && only_fin_left(sk)))
		return 0;
	/* Unless ours has found the exit, the kernel's HyStart is still looking. */
	if (have_cubic && ALGORITHM.hystart && state >= CA_CWR && in_slow_start(hot->phase))
		cubic_of(sk)->found = 0;
	if (state >= CA_CWR || hot->first_recovery == FIRST_RECOVERY_NOW ||
	    hot->phase == PHASE_RECOVERY)
		RUN(startup_on_state, sk, conn.ca_state = state);
	return 0;
}

HOOK(ssctl_undo)
{
	struct sock *sk = SOCKET;

	if (hot_of(sk)->undoable || hot_of(sk)->phase == PHASE_RETREAT)
		RUN(startup_on_undo, sk);
	return tcp_reno_undo_cwnd(sk);
}

/* Data is about to enter an empty pipe. If a write found it so, the kernel's mark says that, and a
 * response begins. Otherwise one ACK has covered a whole flight, or this is a retransmission.
 */
static __always_inline void note_response(struct sock *sk)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct flow *flow;

	if (tp->app_limited != tp->delivered || tp->packets_out)
		return;
	flow = flow_of(sk);
	if (flow)
		stopwatch_restart(&flow->stopwatch, tp->tcp_mstamp, tp->bytes_acked);
}

HOOK(ssctl_event)
{
	struct sock *sk = SOCKET;
	struct hot *hot = hot_of(sk);
	enum tcp_ca_event event = args[1];

	if (have_cubic && !have_tx_start_hook)
		cubictcp_cwnd_event(sk, event);
	if (!have_tx_start_hook && event == CA_EVENT_TX_START)
		note_response(sk);
	/* The kernel shrinks the window after this call, so the next send takes it from there. */
	if (event == bpf_core_enum_value(enum tcp_ca_event, CA_EVENT_CWND_RESTART) && hot->phase) {
		if (hot->handles_sends == SENDS_BURST)
			end_burst(sk);
		if (hot->keeps && !hot->paused && have_send_hook)
			note_pause(sk);
		hot->restarted = true;
		hot->handles_sends = SENDS_CHECK;
	}
	return 0;
}

/* Linux 7.1 moves this event, which keeps CUBIC's clock still through idleness, to its own hook. */
HOOK(ssctl_tx_start)
{
	if (have_cubic)
		cubictcp_cwnd_event_tx_start(SOCKET);
	note_response(SOCKET);
	return 0;
}

#if GROWTH > 2
/* The send buffer must hold the next round's window. The kernel's own factor is 2. */
HOOK(ssctl_sndbuf)
{
	return in_slow_start(hot_of(SOCKET)->phase) ? GROWTH : 2;
}
#endif

/* The loader fills in the name. Without the flag only root could select it. */
SEC(".struct_ops.link")
struct tcp_congestion_ops ops = {
	.flags = TCP_CONG_NON_RESTRICTED,
	.init = ssctl_init,
	.release = ssctl_release,
	.pkts_acked = ssctl_acked,
	.cong_avoid = ssctl_grow,
	.min_tso_segs = ssctl_send,
	.tso_segs = ssctl_burst,
	.ssthresh = ssctl_ssthresh,
	.set_state = ssctl_state,
	.undo_cwnd = ssctl_undo,
	.cwnd_event = ssctl_event,
	.cwnd_event_tx_start = ssctl_tx_start,
#if GROWTH > 2
	.sndbuf_expand = ssctl_sndbuf,
#endif
};
