/* Draws a connection's target, and whether it is timed. */
#pragma once

#include "rule.h"

/* So many of those that the comparison leaves out are timed all the same, on each CPU. They tell
 * early where the time goes, and cost nothing in the long run.
 */
#define SPARE_CONNECTIONS 300

struct pick {
	u64 handed;
	u64 missed;
	u64 left_out; /* of those handed, from the comparison */
};

/* By target. User space makes the entries; during a change it needs the old and the new. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 2 * MAX_RULES * MAX_TARGETS);
	__type(key, u32);
	__type(value, struct pick);
} picks SEC(".maps");

struct lot {
	u32 position; /* among the rule's targets */
	bool left_out;
};

/* The ticket's whole part chooses the target by weight, and its fraction whether it is left out. */
__noinline int draw_by(const struct rule *rule, u32 chance, struct lot *lot)
{
	u64 ticket;
	u32 whole;

	if (!rule || !lot)
		return 0;
	ticket = (u64)chance * rule->total_weight;
	whole = ticket >> 32;
	for (u32 i = 0; i < MAX_TARGETS; i++) {
		if (whole < rule->targets[i].weight) {
			*lot = (struct lot){ i, (u32)ticket < rule->untimed[i] };
			break;
		}
		whole -= rule->targets[i].weight;
	}
	return 0;
}

/* The chance comes from the sequence number, which the kernel drew, so that the policy and the
 * timing arrive at the same lot. The golden ratio spreads the numbers of a port that is used again.
 */
static __always_inline struct lot draw(struct sock *sk, const struct rule *rule)
{
	struct lot lot = {};

	draw_by(rule, tcp_sk(sk)->write_seq * 0x9e3779b9u, &lot);
	lot.position %= MAX_TARGETS;
	return lot;
}

static inline bool is_timed(struct lot lot, const struct pick *pick)
{
	return !lot.left_out || (pick && pick->left_out < SPARE_CONNECTIONS);
}
