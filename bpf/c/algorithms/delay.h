/* The delay test that HyStart and HyStart++ have in common. */
#pragma once

#include "contract.h"

/* How far above base_us an RTT must be to count as a queue. */
static inline u64 delay_thresh_us(const struct params *params, u32 base_us)
{
	return clamp(base_us / params->min_rtt_divisor, params->min_rtt_thresh_us,
		     params->max_rtt_thresh_us);
}
