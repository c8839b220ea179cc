/* The live parameters. User space swaps the whole inner map, so a reader sees all of a change or
 * none of it, without a lock.
 */
#pragma once

#include "../measure/count.h"

/* Keeps the type in the BTF, where the inner map needs its size. */
const struct stored_params *const stored_params_type __attribute__((used));

struct param_set {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, u32);
	__type(value, struct stored_params);
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, 1);
	__type(key, u32);
	__array(values, struct param_set);
} params SEC(".maps");

/* NULL while the map is empty. */
static inline const struct stored_params *current_params(void)
{
	u32 zero = 0;
	void *set = bpf_map_lookup_elem(&params, &zero);

	return set ? bpf_map_lookup_elem(set, &zero) : NULL;
}

/* Algorithms divide by their parameters, so what reaches them is always in range. */
__noinline int copy_params(struct params *copy, u32 arm)
{
	const struct stored_params *current = current_params();

	if (!copy)
		return 0;
	if (current && read_params(copy, current))
		return 0;
	*copy = default_params;
	count(arm, SLOT_FAILURE_BAD_PARAMETERS);
	return 0;
}
