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
 * the policy costs it nothing.
 */
#include "../kernel/types.h"

#define SOL_TCP	       6
#define TCP_CONGESTION 13
#define NAME_BYTES     16

/* rule.go has the same limits, and a test fills every one. */
#define MAX_RULES    64
#define MAX_PREFIXES 32
#define MAX_RANGES   8
#define MAX_TARGETS  8

struct prefix {
	u32 address[4];
	u32 mask[4];
	u32 ipv4; /* keeps ::/0 from matching mapped addresses */
};

struct ports {
	u32 count; /* 0 for any */
	struct {
		u16 first, last;
	} ranges[MAX_RANGES];
};

struct target {
	u8 name[NAME_BYTES];
	u32 weight;
	u32 id;		 /* its key in picks; in a split, its arm too */
	u64 fingerprint; /* for user space */
};

struct rule {
	u8 name[32];	  /* for user space */
	u64 since_unix;	  /* for user space */
	u32 target_count; /* 0 ends the list; above 1, the rule is a split */
	u32 total_weight;
	u32 mark, mark_mask;
	u32 min_rtt_us, max_rtt_us; /* 0 for no bound */
	u32 prefix_count;	    /* 0 for any */
	struct ports local, remote;
	struct prefix prefixes[MAX_PREFIXES];
	struct target targets[MAX_TARGETS];
};

/* What rules can ask about a connection. */
struct facts {
	union {
		struct address address;
		u32 words[4];
	} remote;
	u32 ipv4;
	u32 mark;
	u32 rtt_us; /* 0 if unknown */
	u16 local_port, remote_port;
};

struct rule_list {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, MAX_RULES);
	__type(key, u32);
	__type(value, struct rule);
};

/* User space swaps the whole inner map, so a connection meets the old rules or the new. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, 1);
	__type(key, u32);
	__array(values, struct rule_list);
} rules SEC(".maps");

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

static void read_facts(struct sock *sk, struct facts *facts)
{
	const u32 *words = facts->remote.words;
	u32 rtt_us = tcp_sk(sk)->rtt_min.s[0].v;
	struct address local;

	read_addresses(sk, &local, &facts->remote.address);
	facts->ipv4 = !(words[0] | words[1] | (words[2] ^ bpf_htonl(0xffff)));
	facts->mark = sk->sk_mark;
	facts->rtt_us = rtt_us == U32_MAX ? 0 : max(rtt_us, 1);
	facts->local_port = sk->__sk_common.skc_num;
	facts->remote_port = bpf_ntohs(sk->__sk_common.skc_dport);
}

/* The functions with loops are global, so that the verifier walks each once and not once a rule. */
__noinline int port_matches(const struct ports *ports, u32 port)
{
	if (!ports || !ports->count)
		return true;
	for (u32 i = 0; i < MAX_RANGES && i < ports->count; i++)
		if (port >= ports->ranges[i].first && port <= ports->ranges[i].last)
			return true;
	return false;
}

__noinline int destination_matches(const struct rule *rule, const struct facts *facts)
{
	if (!rule || !facts || !rule->prefix_count)
		return true;
	for (u32 i = 0; i < MAX_PREFIXES && i < rule->prefix_count; i++) {
		const struct prefix *prefix = &rule->prefixes[i];
		u32 differs = prefix->ipv4 ^ facts->ipv4;

#pragma unroll
		for (u32 word = 0; word < 4; word++)
			differs |= (facts->remote.words[word] ^ prefix->address[word]) &
				   prefix->mask[word];
		if (!differs)
			return true;
	}
	return false;
}

/* An unknown RTT, as with Fast Open, is within no bounds. */
static bool rtt_matches(const struct rule *rule, u32 rtt_us)
{
	return rtt_us >= rule->min_rtt_us &&
	       (!rule->max_rtt_us || (rtt_us && rtt_us < rule->max_rtt_us));
}

__noinline int rule_matches(const struct rule *rule, const struct facts *facts)
{
	return rule && facts && (facts->mark & rule->mark_mask) == rule->mark &&
	       rtt_matches(rule, facts->rtt_us) && port_matches(&rule->local, facts->local_port) &&
	       port_matches(&rule->remote, facts->remote_port) && destination_matches(rule, facts);
}

static const struct rule *first_match(const struct facts *facts)
{
	u32 zero = 0;
	void *list = bpf_map_lookup_elem(&rules, &zero);

	for (u32 i = 0; list && i < MAX_RULES; i++) {
		u32 key = i;
		const struct rule *rule = bpf_map_lookup_elem(list, &key);

		if (!rule || !rule->target_count)
			break;
		if (rule_matches(rule, facts))
			return rule;
	}
	return NULL;
}

/* Copies out one of the rule's targets, drawn by weight. */
__noinline int draw(const struct rule *rule, struct target *drawn)
{
	u32 ticket;

	if (!rule || !drawn)
		return 0;
	ticket = (u64)bpf_get_prandom_u32() * rule->total_weight >> 32;
	for (u32 i = 0; i < MAX_TARGETS; i++) {
		*drawn = rule->targets[i];
		if (ticket < drawn->weight)
			break;
		ticket -= drawn->weight;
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

static bool follow(struct sock *sk, const struct rule *rule)
{
	struct target target = {};
	struct pick *pick;
	bool handed;

	draw(rule, &target);
	handed = hand_over(sk, target.name, rule->target_count > 1 ? target.id : 0);
	pick = bpf_map_lookup_elem(&picks, &target.id);
	if (pick)
		__sync_fetch_and_add(handed ? &pick->handed : &pick->missed, 1);
	return handed;
}

static enum outcome dispatch(struct sock *sk)
{
	char cubic[NAME_BYTES] = "cubic", reno[NAME_BYTES] = "reno";
	const struct rule *rule;
	struct facts facts;

	read_facts(sk, &facts);
	rule = first_match(&facts);
	if (rule && follow(sk, rule))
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
