/* The policy: a congestion control that gives each new connection to another.
 *
 *   init --> the first rule that matches --> one of its targets, by weight
 *                  | none                          | not registered
 *                  |                      what the host ran before
 *                  |                               | not registered
 *                  +-----------> cubic <-----------+
 *                                  | not registered
 *                                 reno
 *
 * init runs as the handshake ends, so its RTT is known and no data has been sent; for a socket that
 * chooses the policy after connect, it runs at once. Afterwards the flow is the target's alone, and
 * the policy costs it nothing. Only as many of a split's connections as the statistics need are
 * marked, for timing.c to time.
 */
#include "timed.h"

/* Each connection has one. PolicyOutcomes in policy.go lists them in this order. */
enum outcome {
	OUTCOME_HANDED,
	OUTCOME_UNMATCHED,
	OUTCOME_MISSING_TARGET,
	OUTCOME_KEPT,
	OUTCOMES
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, OUTCOMES);
	__type(key, u32);
	__type(value, u64);
} outcomes SEC(".maps");

/* The target's init runs inside this call. */
static bool hand_over(struct sock *sk, const void *to, u32 arm)
{
	u64 name[NAME_BYTES / sizeof(u64)]; /* The helper takes only memory that it could write. */
	long err;

	__builtin_memcpy(name, __builtin_assume_aligned(to, sizeof(u64)), sizeof(name));
	tcp_sk(sk)->snd_cwnd_cnt = arm ? ARM_TAG | (arm & ARM_MASK) : 0;
	err = bpf_setsockopt(sk, SOL_TCP, TCP_CONGESTION, name, NAME_BYTES);
	tcp_sk(sk)->snd_cwnd_cnt = 0;
	return !err;
}

/* Linux 6.12 lets this hook ask for timing.c's callbacks. Before that, timing.c has asked itself. */
static void ask_for_timing(struct sock *sk)
{
	int flags;

	if (bpf_getsockopt(sk, SOL_TCP, SOCKET_CALLBACK_FLAGS, &flags, sizeof(flags)))
		return;
	flags |= TIMING_CALLBACKS;
	bpf_setsockopt(sk, SOL_TCP, SOCKET_CALLBACK_FLAGS, &flags, sizeof(flags));
}

/* The connection is in no arm, so that the others keep their shares of the trial. */
static bool divert(struct sock *sk, const struct rule *rule, u32 arm)
{
	struct timings *timings = bpf_map_lookup_elem(&arm_timings, &arm);

	if (timings)
		ADD(timings->diverted, 1);
	return hand_over(sk, rule->targets[rule->refuge % MAX_TARGETS].name, 0);
}

static bool follow(struct sock *sk, const struct rule *rule, const struct facts *facts)
{
	struct lot lot = draw(sk, rule, true);
	u32 id = rule->targets[lot.position].id;
	struct pick *pick;
	bool handed;

	if (rule->withdrawals[lot.position].since_unix)
		return divert(sk, rule, id);
	handed = hand_over(sk, rule->targets[lot.position].name, is_split(rule) ? id : 0);
	pick = bpf_map_lookup_elem(&picks, &id);
	if (!pick)
		return handed;
	ADD(*(handed ? &pick->handed : &pick->missed), 1);
	if (!handed || !is_split(rule))
		return handed;
	if (is_timed(lot, pick) && mark_timed(sk, facts, id, lot.left_out))
		ask_for_timing(sk);
	if (lot.left_out)
		ADD(pick->left_out, 1);
	return true;
}

static bool fall_back(struct sock *sk, const struct rule *rule)
{
	_Alignas(u64) char cubic[NAME_BYTES] = "cubic", reno[NAME_BYTES] = "reno";

	return (rule && hand_over(sk, rule->fallback, 0)) || hand_over(sk, cubic, 0) ||
	       hand_over(sk, reno, 0);
}

static enum outcome dispatch(struct sock *sk)
{
	const struct rule *rule;
	struct facts facts = {};

	read_facts(sk, &facts);
	rule = first_match(&facts);
	if (rule && follow(sk, rule, &facts))
		return OUTCOME_HANDED;
	if (!fall_back(sk, rule))
		return OUTCOME_KEPT;
	return rule ? OUTCOME_MISSING_TARGET : OUTCOME_UNMATCHED;
}

SEC("struct_ops/policy_init")
int policy_init(u64 *args)
{
	u32 outcome = dispatch((struct sock *)args[0]);
	u64 *count = bpf_map_lookup_elem(&outcomes, &outcome);

	if (count)
		ADD(*count, 1);
	return 0;
}

/* The kernel refuses every hand-over on a route with "congctl lock", and to a policy that another
 * BPF program has just selected on an open connection. Such a flow stays here, and is Reno.
 */
SEC("struct_ops/policy_grow")
int policy_grow(u64 *args)
{
	tcp_reno_cong_avoid((struct sock *)args[0], args[1], args[2]);
	return 0;
}

SEC("struct_ops/policy_ssthresh")
int policy_ssthresh(u64 *args)
{
	return tcp_reno_ssthresh((struct sock *)args[0]);
}

SEC("struct_ops/policy_undo")
int policy_undo(u64 *args)
{
	return tcp_reno_undo_cwnd((struct sock *)args[0]);
}

SEC(".struct_ops.link")
struct tcp_congestion_ops ops = {
	.flags = TCP_CONG_NON_RESTRICTED,
	.init = policy_init,
	.cong_avoid = policy_grow,
	.ssthresh = policy_ssthresh,
	.undo_cwnd = policy_undo,
};

char _license[] SEC("license") = "Dual BSD/GPL";
