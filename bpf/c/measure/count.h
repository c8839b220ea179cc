/* Counters and histograms. slots.go names every slot. */
#pragma once

#include "../algorithms/contract.h"
#include "scale.h"

struct counters {
	u64 slots[SLOTS];
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, u32);
	__type(value, struct counters);
} counters SEC(".maps");

/* A trial's flows count here as well. User space makes the entries. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1024);
	__type(key, u32);
	__type(value, struct counters);
} arms SEC(".maps");

/* Where a flow counts. Finding that costs more than a count does. */
struct tally {
	struct counters *all, *arm;
};

static inline struct tally tally_of(u32 arm)
{
	u32 zero = 0;

	return (struct tally){ bpf_map_lookup_elem(&counters, &zero),
			       arm ? bpf_map_lookup_elem(&arms, &arm) : NULL };
}

/* Atomic although per CPU: an ACK's softirq can interrupt a system call that is counting too. */
static inline void tally_add(struct tally tally, u64 slot, u64 amount)
{
	if (!__builtin_constant_p(slot))
		barrier_var(
			slot); /* or the compiler drops the test that the verifier needs to see */
	if (slot >= SLOTS || !tally.all)
		return;
	__sync_fetch_and_add(&tally.all->slots[slot], amount);
	if (tally.arm)
		__sync_fetch_and_add(&tally.arm->slots[slot], amount);
}

__noinline int count(u32 arm, u32 slot)
{
	tally_add(tally_of(arm), slot, 1);
	return 0;
}

__noinline int count_actions(u32 arm, u32 actions)
{
	for (u32 action = 0; action < ACTIONS && actions >> action; action++)
		if (actions >> action & 1)
			count(arm, SLOT_ACTION + action);
	return 0;
}

__noinline int observe(u32 arm, u32 histogram, u64 amount)
{
	struct tally tally = tally_of(arm);
	u32 value = min(amount, U32_MAX);
	u64 log = log2_fixed(value);

	tally_add(tally, histogram + HISTOGRAM_SUM, value);
	tally_add(tally, histogram + HISTOGRAM_LOG_SUM, log);
	tally_add(tally, histogram + HISTOGRAM_LOG_SQUARE_SUM, log * log);
	tally_add(tally, histogram + HISTOGRAM_BUCKETS + bucket_of(value), 1);
	return 0;
}
