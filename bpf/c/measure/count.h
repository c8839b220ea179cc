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

/* Atomic although per CPU: an ACK's softirq can interrupt a system call that is counting too. */
__noinline int count_by(u32 arm, u64 slot, u64 amount)
{
	struct counters *tally;
	u32 zero = 0;

	if (slot >= SLOTS)
		return 0;
	tally = bpf_map_lookup_elem(&counters, &zero);
	if (tally)
		__sync_fetch_and_add(&tally->slots[slot], amount);
	tally = arm ? bpf_map_lookup_elem(&arms, &arm) : NULL;
	if (tally)
		__sync_fetch_and_add(&tally->slots[slot], amount);
	return 0;
}

static inline void count(u32 arm, u32 slot)
{
	count_by(arm, slot, 1);
}

__noinline int observe(u32 arm, u32 histogram, u64 amount)
{
	u32 value = min(amount, U32_MAX);
	u64 log = log2_fixed(value);

	count_by(arm, histogram + HISTOGRAM_SUM, value);
	count_by(arm, histogram + HISTOGRAM_LOG_SUM, log);
	count_by(arm, histogram + HISTOGRAM_LOG_SQUARE_SUM, log * log);
	count(arm, histogram + HISTOGRAM_BUCKETS + bucket_of(value));
	return 0;
}
