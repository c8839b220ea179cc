/* A policy's rules, and the first of them that a connection matches. */
#pragma once

#include "facts.h"

#define NAME_BYTES 16

/* rule.go has the same limits, and a test fills every one. */
#define MAX_RULES    64
#define MAX_PREFIXES 32
#define MAX_RANGES   8
#define MAX_TARGETS  8

enum wanted {
	WANTED_EITHER,
	WANTED_YES,
	WANTED_NO
};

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

/* Why the guard has taken an arm out of its trial. */
struct withdrawal {
	u64 since_unix; /* 0 while the arm is in */
	u8 cause[8];	/* for user space */
	u8 reason[240]; /* for user space */
};

/* New members go at the end and mean nothing when 0, so that a shorter rule can still be read. */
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
	u8 accepted, loopback;	      /* enum wanted */
	u8 refuge;		      /* the target that gets a withdrawn arm's connections */
	u8 baseline;		      /* for user space, from 1 */
	u16 number;		      /* for user space */
	u16 guarded;		      /* for user space */
	u32 time_margin, loss_margin; /* for user space, in millionths */
	struct withdrawal withdrawals[MAX_TARGETS];
	u32 untimed[MAX_TARGETS];	      /* the share of an arm that is left out, in 2^32 */
	u8 fallback[NAME_BYTES];	      /* what the host ran before */
	u32 unfinished_margin, time_floor_us; /* for user space */
	u64 home;			      /* for user space */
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

/* A condition holds only if it does for every RTT that the handshake leaves possible. */
static bool rtt_matches(const struct rule *rule, const struct rtt_range *rtt)
{
	return rtt->least_us >= rule->min_rtt_us &&
	       (!rule->max_rtt_us || rtt->most_us < rule->max_rtt_us);
}

static bool is_wanted(enum wanted wanted, bool fact)
{
	return wanted != (fact ? WANTED_NO : WANTED_YES);
}

__noinline int rule_matches(const struct rule *rule, const struct facts *facts)
{
	return rule && facts && (facts->mark & rule->mark_mask) == rule->mark &&
	       is_wanted(rule->accepted, facts->accepted) &&
	       is_wanted(rule->loopback, facts->loopback) && rtt_matches(rule, &facts->rtt) &&
	       port_matches(&rule->local, facts->local_port) &&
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

static inline bool is_split(const struct rule *rule)
{
	return rule->target_count > 1;
}
