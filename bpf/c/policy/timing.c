/* Times the responses of a trial's connections, whichever congestion control sends them.
 *
 * A response begins when data is sent into an idle connection, and ends when all that has been
 * written is acknowledged. The kernel has no callback for every ACK, but it notes when the last one
 * came. So the end is read afterwards, at the next callback: each write, each segment sent and each
 * change of state has one, and it comes before the kernel overwrites that note.
 *
 * This is a cgroup's sockops program. It changes nothing in a socket but the callback flags, and
 * only ever adds to those, since other programs may have set them too.
 */
#include "tally.h"

/* Set by the loader. */
const volatile char policy_name[NAME_BYTES] = {};

static inline void ask_for(struct bpf_sock_ops *ops, u32 callbacks)
{
	u32 flags = ops->bpf_sock_ops_cb_flags;

	if (callbacks & ~flags)
		bpf_sock_ops_cb_flags_set(ops, flags | callbacks);
}

static __always_inline bool runs_policy(struct bpf_sock_ops *ops)
{
	char name[NAME_BYTES] = {};

	if (bpf_getsockopt(ops, SOL_TCP, TCP_CONGESTION, name, sizeof(name)))
		return false;
	for (u32 i = 0; i < NAME_BYTES && (name[i] || policy_name[i]); i++)
		if (name[i] != policy_name[i])
			return false;
	return true;
}

/* Runs just before the policy does, and asks in its place on a kernel where it cannot. */
static __noinline void on_established(struct bpf_sock_ops *ops, struct sock *sk)
{
	const struct rule *rule;
	struct facts facts = {};
	int flags;

	if (!bpf_getsockopt(ops, SOL_TCP, SOCKET_CALLBACK_FLAGS, &flags, sizeof(flags)) ||
	    !runs_policy(ops))
		return;
	read_facts(sk, &facts);
	rule = first_match(&facts);
	if (rule && is_split(rule))
		ask_for(ops, TIMING_CALLBACKS);
}

static __always_inline void count_connection(const struct timed *timed, bool unfinished)
{
	u32 arm = timed->arm;
	struct timings *timings = bpf_map_lookup_elem(&arm_timings, &arm);

	if (timings)
		ADD(*(unfinished ? &timings->unfinished : &timings->connections), 1);
}

static __always_inline void end_response(struct sock *sk, struct timed *timed)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	struct total response = {
		.time_us = minus(more_of_tcp(sk)->delivered_mstamp, timed->began_us),
		.bytes = tp->bytes_acked - timed->began_acked - (tp->snd_una - timed->end_seq),
		.resent_bytes = tp->bytes_retrans - timed->began_resent,
	};

	timed->began_us = 0;
	tally(timed, &response);
}

static inline bool has_queued_fin(u32 state)
{
	return state != BPF_TCP_ESTABLISHED && state != BPF_TCP_CLOSE_WAIT &&
	       state != BPF_TCP_SYN_RECV;
}

static __always_inline void follow_response(struct sock *sk, struct timed *timed)
{
	const struct tcp_sock *tp = tcp_sk(sk);

	if (!has_queued_fin(sk->__sk_common.skc_state))
		timed->end_seq = tp->write_seq;
	if (!timed->began_us || tp->bytes_acked == timed->began_acked)
		return;
	/* Where the handshake's RTT is in doubt: the first flight has met no queue of its own yet. */
	if (!timed->rtt_us)
		timed->rtt_us = max(tp->rtt_min.s[0].v, 1);
	if (!after(timed->end_seq, tp->snd_una))
		end_response(sk, timed);
}

static __always_inline void on_send(struct bpf_sock_ops *ops, struct sock *sk, struct timed *timed)
{
	const struct tcp_sock *tp = tcp_sk(sk);

	if (timed->began_us || tp->snd_una != tp->snd_nxt || !ops->skb_len)
		return;
	timed->began_us = tp->tcp_mstamp;
	timed->began_acked = tp->bytes_acked;
	timed->began_resent = tp->bytes_retrans;
}

static __always_inline void on_state(struct bpf_sock_ops *ops, struct timed *timed, u32 state)
{
	if (state == BPF_TCP_CLOSE) {
		if (timed->began_us)
			count_connection(timed, true);
		timed->arm = 0;
	} else if (has_queued_fin(state)) {
		/* The FIN's own ACK would overwrite the time of the data's, so look before each ACK. */
		ask_for(ops, BPF_SOCK_OPS_PARSE_ALL_HDR_OPT_CB_FLAG);
	}
}

SEC("sockops")
int time_responses(struct bpf_sock_ops *ops)
{
	u32 op = ops->op;
	bool established = op == BPF_SOCK_OPS_ACTIVE_ESTABLISHED_CB ||
			   op == BPF_SOCK_OPS_PASSIVE_ESTABLISHED_CB;
	struct bpf_sock *socket;
	struct timed *timed;
	struct sock *sk;

	if (!established && op != BPF_SOCK_OPS_HDR_OPT_LEN_CB && op != BPF_SOCK_OPS_STATE_CB &&
	    op != BPF_SOCK_OPS_PARSE_HDR_OPT_CB)
		return 1;
	socket = ops->sk;
	sk = socket ? (struct sock *)bpf_skc_to_tcp_sock(socket) : NULL;
	if (!sk)
		return 1;
	if (established) {
		on_established(ops, sk);
		return 1;
	}
	timed = bpf_sk_storage_get(&timed_flows, socket, NULL, 0);
	if (!timed || !timed->arm)
		return 1;
	if (!timed->seen)
		count_connection(timed, false);
	timed->seen = true;
	follow_response(sk, timed);
	if (op == BPF_SOCK_OPS_STATE_CB)
		on_state(ops, timed, ops->args[1]);
	else if (op == BPF_SOCK_OPS_HDR_OPT_LEN_CB)
		on_send(ops, sk, timed);
	ask_for(ops, TIMING_CALLBACKS);
	return 1;
}

char _license[] SEC("license") = "Dual BSD/GPL";
