/* The policy: a congestion control that gives each new connection to another.
 *
 *   init --> the first rule that matches --> one of its targets, by weight
 *                  | none                          | not registered
 *                  +-----------> cubic <-----------+
 *                                  | not registered
 *                                 reno
 *
 * init runs as the handshake ends, so its RTT is known and no data has been sent; for a socket that
 * chooses the policy after connect, it runs at once. Afterwards the flow is the target's alone, and
 * the policy costs it nothing. Only the connections of a split are marked, for timing.c to time.
 */
#include "rule.h"
#include "timed.h"

struct pick {
	u64 handed;
	u64 missed;
};

/* By target. User space makes the entries; during a change it needs the old and the new. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 2 * MAX_RULES * MAX_TARGETS);
	__type(key, u32);
	__type(value, struct pick);
} picks SEC(".maps");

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

/* Returns the position of one of the rule's targets, drawn by weight. */
__noinline int draw(const struct rule *rule)
{
	u32 ticket;

	if (!rule)
		return 0;
	ticket = (u64)bpf_get_prandom_u32() * rule->total_weight >> 32;
	for (u32 i = 0; i < MAX_TARGETS; i++) {
		if (ticket < rule->targets[i].weight)
			return i;
		ticket -= rule->targets[i].weight;
	}
	return 0;
}

/* The target's init runs inside this call. */
static bool hand_over(struct sock *sk, void *name, u32 arm)
{
	long err;

	tcp_sk(sk)->snd_cwnd_cnt = arm ? ARM_TAG | (arm & ARM_MASK) : 0;
	err = bpf_setsockopt(sk, SOL_TCP, TCP_CONGESTION, name, NAME_BYTES);
	tcp_sk(sk)->snd_cwnd_cnt = 0;
	return !err;
}

/* Linux 6.12 lets this hook ask for timing.c's callbacks. Before that, timing.c has asked itself. */
static void begin_timing(struct sock *sk, u32 arm, const struct facts *facts)
{
	struct timed *timed =
		bpf_sk_storage_get(&timed_flows, sk, NULL, BPF_SK_STORAGE_GET_F_CREATE);
	int flags;

	if (!timed)
		return;
	__builtin_memset(timed, 0, sizeof(*timed));
	timed->arm = arm;
	timed->window_bytes = facts->window_bytes;
	if (facts->rtt.least_us == facts->rtt.most_us)
		timed->rtt_us = facts->rtt.least_us;
	if (bpf_getsockopt(sk, SOL_TCP, SOCKET_CALLBACK_FLAGS, &flags, sizeof(flags)))
		return;
	flags |= TIMING_CALLBACKS;
	bpf_setsockopt(sk, SOL_TCP, SOCKET_CALLBACK_FLAGS, &flags, sizeof(flags));
}

/* The connection is in no arm, so that the others keep their shares of the trial. */
static bool divert(struct sock *sk, const struct rule *rule, u32 arm)
{
	struct target refuge = rule->targets[rule->refuge % MAX_TARGETS];
	struct timings *timings = bpf_map_lookup_elem(&arm_timings, &arm);

	if (timings)
		__sync_fetch_and_add(&timings->diverted, 1);
	return hand_over(sk, refuge.name, 0);
}

static bool follow(struct sock *sk, const struct rule *rule, const struct facts *facts)
{
	u32 drawn = (u32)draw(rule) % MAX_TARGETS;
	struct target target = rule->targets[drawn];
	struct pick *pick;
	bool handed;

	if (rule->withdrawals[drawn].since_unix)
		return divert(sk, rule, target.id);
	handed = hand_over(sk, target.name, is_split(rule) ? target.id : 0);
	if (handed && is_split(rule))
		begin_timing(sk, target.id, facts);
	pick = bpf_map_lookup_elem(&picks, &target.id);
	if (pick)
		__sync_fetch_and_add(handed ? &pick->handed : &pick->missed, 1);
	return handed;
}

static enum outcome dispatch(struct sock *sk)
{
	char cubic[NAME_BYTES] = "cubic", reno[NAME_BYTES] = "reno";
	const struct rule *rule;
	struct facts facts = {};

	read_facts(sk, &facts);
	rule = first_match(&facts);
	if (rule && follow(sk, rule, &facts))
		return OUTCOME_HANDED;
	if (!hand_over(sk, cubic, 0) && !hand_over(sk, reno, 0))
		return OUTCOME_KEPT;
	return rule ? OUTCOME_MISSING_TARGET : OUTCOME_UNMATCHED;
}

SEC("struct_ops/policy_init")
int policy_init(u64 *args)
{
	u32 outcome = dispatch((struct sock *)args[0]);
	u64 *count = bpf_map_lookup_elem(&outcomes, &outcome);

	if (count)
		__sync_fetch_and_add(count, 1);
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
