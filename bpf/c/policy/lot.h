/* Draws a connection's target, and whether it is timed. */
#pragma once

#include "rule.h"

/* So many of those that the comparison leaves out are timed all the same, on each CPU. They tell
 * early where the time goes, and cost nothing in the long run.
 */
#define SPARE_CONNECTIONS 300

/* A busy host soon has all that the statistics need. So three in four of a rule's connections are
 * timed only within a budget for each CPU. All arms share that, and so are thinned out alike.
 */
#define BUDGET_CONNECTIONS 2000ull
#define BUDGET_REFILL_US   (200 * USEC_PER_MSEC) /* for one connection */

struct pick {
	u64 handed;
	u64 missed;
	u64 left_out;	    /* of those handed, from the comparison */
	u64 budget_full_us; /* when the rule's will be; in its baseline's entry */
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
	bool on_budget;
};

/* The ticket's whole part chooses the target by weight, and its fraction whether it is timed. */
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
			u32 fraction = ticket, compared = ~rule->untimed[i];

			*lot = (struct lot){ i, ~fraction > compared, ~fraction > compared / 4 };
			break;
		}
		whole -= rule->targets[i].weight;
	}
	return 0;
}

/* Takes one connection from the budget, or only asks whether it could. */
static __always_inline bool afford(struct sock *sk, const struct rule *rule, bool take)
{
	u32 id = rule->targets[rule->refuge % MAX_TARGETS].id;
	struct pick *baseline = bpf_map_lookup_elem(&picks, &id);
	u64 now_us = tcp_sk(sk)->tcp_mstamp;

	if (!baseline) /* as in a survey */
		return true;
	if (baseline->budget_full_us > now_us + BUDGET_CONNECTIONS * BUDGET_REFILL_US)
		return false;
	if (take)
		baseline->budget_full_us = max(baseline->budget_full_us, now_us) + BUDGET_REFILL_US;
	return true;
}

/* The chance comes from the sequence number, which the kernel drew, so that the policy and the
 * timing arrive at the same lot. The golden ratio spreads the numbers of a port that is used again.
 */
static __always_inline struct lot draw(struct sock *sk, const struct rule *rule, bool for_good)
{
	struct lot lot = {};

	draw_by(rule, tcp_sk(sk)->write_seq * 0x9e3779b9u, &lot);
	if (!lot.left_out && lot.on_budget && is_split(rule))
		lot.left_out = !afford(sk, rule, for_good);
	lot.position %= MAX_TARGETS; /* last, or Linux 6.1 forgets the bound */
	return lot;
}

static inline bool is_timed(struct lot lot, const struct pick *pick)
{
	return !lot.left_out || (pick && pick->left_out < SPARE_CONNECTIONS);
}
