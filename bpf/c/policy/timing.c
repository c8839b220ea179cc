/* Times the responses of a trial's connections, or of a survey's, whichever congestion control sends
 * them.
 *
 * This is a cgroup's sockops program. It changes nothing in a socket but the callback flags, and
 * only ever adds to those, since other programs may have set them too.
 */
#include "response.h"

/* Set by the loader. A survey has no policy, and marks the connections itself. */
const volatile char policy_name[NAME_BYTES] = {};

/* Once the kernel has shown that it lets the policy ask for callbacks. */
static bool policy_asks;

static inline void ask_for(struct bpf_sock_ops *ops, u32 callbacks)
{
	u32 flags = ops->bpf_sock_ops_cb_flags;

	if (callbacks & ~flags)
		bpf_sock_ops_cb_flags_set(ops, flags | callbacks);
}

static __always_inline bool must_ask_for_policy(struct bpf_sock_ops *ops)
{
	char name[NAME_BYTES] = {};
	int flags;

	if (!bpf_getsockopt(ops, SOL_TCP, SOCKET_CALLBACK_FLAGS, &flags, sizeof(flags)))
		policy_asks = true;
	if (policy_asks || bpf_getsockopt(ops, SOL_TCP, TCP_CONGESTION, name, sizeof(name)))
		return false;
	for (u32 i = 0; i < NAME_BYTES && (name[i] || policy_name[i]); i++)
		if (name[i] != policy_name[i])
			return false;
	return true;
}

/* Runs just before a policy does. */
static __noinline void on_established(struct bpf_sock_ops *ops, struct bpf_sock *socket,
				      struct sock *sk)
{
	bool surveying = !policy_name[0];
	const struct rule *rule;
	struct facts facts = {};
	struct lot lot;
	u32 id;

	if (!surveying && !must_ask_for_policy(ops))
		return;
	read_facts(sk, &facts);
	rule = first_match(&facts);
	if (!rule || !is_split(rule))
		return;
	lot = draw(sk, rule, false);
	id = rule->targets[lot.position].id;
	if (surveying ? !lot.left_out && mark_timed(socket, &facts, id, false) :
			is_timed(lot, bpf_map_lookup_elem(&picks, &id)))
		ask_for(ops, TIMING_CALLBACKS);
}

static __always_inline void on_state(struct bpf_sock_ops *ops, struct sock *sk, struct timed *timed)
{
	u32 state = ops->args[1];

	if (state == BPF_TCP_CLOSE) {
		if (timed->began_us)
			cut_response(sk, timed, bpf_ktime_get_ns() / NSEC_PER_USEC);
		timed->arm = 0;
	} else if (has_queued_fin(state) && timed->began_us) {
		/* The FIN's own ACK would overwrite the time of the data's, so look before each ACK. */
		ask_for(ops, BPF_SOCK_OPS_PARSE_ALL_HDR_OPT_CB_FLAG);
	}
}

static __always_inline void follow(struct bpf_sock_ops *ops, struct sock *sk, struct timed *timed)
{
	const struct tcp_sock *tp = tcp_sk(sk);
	u32 op = ops->op, sending = op == BPF_SOCK_OPS_HDR_OPT_LEN_CB ? ops->skb_len : 0;
	u64 now_us = catch_up(sk, timed, op == BPF_SOCK_OPS_RTT_CB);

	if (sending && !now_us && tp->snd_una == tp->snd_nxt) {
		begin_response(sk, timed);
		now_us = timed->began_us;
	}
	if (now_us && sending)
		blame_send(sk, &timed->blame, now_us);
	if (now_us)
		begin_wait(sk, &timed->blame, now_us, sending);
	if (op == BPF_SOCK_OPS_STATE_CB)
		on_state(ops, sk, timed);
}

#define OP(name) (1 << BPF_SOCK_OPS_##name##_CB)

SEC("sockops")
int time_responses(struct bpf_sock_ops *ops)
{
	const u32 established = OP(ACTIVE_ESTABLISHED) | OP(PASSIVE_ESTABLISHED);
	const u32 followed = OP(HDR_OPT_LEN) | OP(RTT) | OP(STATE) | OP(PARSE_HDR_OPT);
	u32 op = ops->op < 32 ? 1 << ops->op : 0;
	struct bpf_sock *socket;
	struct timed *timed;
	struct sock *sk;

	if (!(op & followed) && (!(op & established) || policy_asks))
		return 1;
	socket = ops->sk;
	sk = socket ? (struct sock *)bpf_skc_to_tcp_sock(socket) : NULL;
	if (!sk)
		return 1;
	if (op & established) {
		on_established(ops, socket, sk);
		return 1;
	}
	timed = bpf_sk_storage_get(&timed_flows, socket, NULL, 0);
	if (!timed || !timed->arm)
		return 1;
	if (!timed->seen)
		count_seen(timed);
	follow(ops, sk, timed);
	ask_for(ops, TIMING_CALLBACKS);
	return 1;
}

char _license[] SEC("license") = "Dual BSD/GPL";
