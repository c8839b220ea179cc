/* Logarithms and histogram buckets. */
#pragma once

#include "../base.h"
#include "../generated/terms.h"

/* Rounded down; 0 for 0. Free of branches, which the verifier would have to walk. */
static inline u32 log2_floor(u64 value)
{
	u32 log = 0;

#pragma unroll
	for (u32 bits = 16; bits; bits /= 2) {
		u64 step = -(value >> bits);

		/* Or the compiler makes a branch of it, or a mask on which the verifier forks. */
		barrier_var(step);
		step >>= 63;
		barrier_var(step);
		step *= bits;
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
