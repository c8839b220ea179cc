/* Counters and histograms. slots.go names every slot. */
#pragma once

#include "../algorithms/contract.h"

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

/* Rounded down; 0 for 0. Free of branches, which the verifier would have to walk. */
static inline u32 log2_floor(u64 value)
{
	u32 log = 0;

#pragma unroll
	for (u32 bits = 16; bits; bits /= 2) {
		u64 high = value >> bits;
		u32 step;

		asm volatile("" : "+r"(high));
		step = (-high >> 63) * bits;
		value >>= step;
		log += step;
	}
	return log;
}

/* LOG_SCALE * log2(value) to within 1 %: a line between two powers, and a parabola for its sag. */
static inline u64 log2_fixed(u32 value)
{
	u32 whole = log2_floor(value);
	u64 part = ((u64)value * LOG_SCALE >> whole) % LOG_SCALE;

	return whole * LOG_SCALE + part + part * (LOG_SCALE - part) * 11 / 32 / LOG_SCALE;
}

/* Bounds are inclusive: 0, 1, 2, 3, 4, 6, 8, 12 and so on. */
static inline u32 bucket_of(u32 value)
{
	u32 power = log2_floor(value - 1);

	return value <= 2 ? value : 2 * power + 1 + ((value - 1) >> (power - 1) & 1);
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
