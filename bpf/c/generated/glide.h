/* Code generated from the catalogue; DO NOT EDIT. */
/* clang-format off */
#pragma once

#define GROWTH 3 /* the most that one round may multiply the window by */

struct params {
	u32 first_window_permille; /* the first window, in initial windows; what it adds is paced */
	u32 headroom_permille; /* the queue that start-up may build, as a share of the minimum RTT */
	u32 min_headroom_us; /* the least such queue, which short paths need for the bursts of offloads */
	u32 flat_rounds; /* rounds with a standing queue and no more delivery that end start-up */
	u32 avoidance; /* the kernel's algorithm that takes over after start-up */
	u32 after_idle; /* run start-up again when the window restarts after idleness */
	u32 pacing; /* pace start-up where the RTT is 1 ms or more; a jump of the window is paced either way */
	u32 resume; /* Careful Resume: jump to half of what the path carried last time */
	u32 max_jump; /* the largest window that Careful Resume jumps to, in segments */
	u32 resume_lifetime_us; /* how long Careful Resume trusts what it saw of a path */
};

enum { AVOIDANCE_CUBIC, AVOIDANCE_RENO };

static const struct params default_params = {
	.first_window_permille = 2000,
	.headroom_permille = 150,
	.min_headroom_us = 1000,
	.flat_rounds = 2,
	.avoidance = 0,
	.after_idle = 0,
	.pacing = 1,
	.resume = 0,
	.max_jump = 0,
	.resume_lifetime_us = 300000000,
};

static inline bool params_in_range(const struct params *params)
{
	if (params->first_window_permille - 1000u > 1000u)
		return false;
	if (params->headroom_permille - 50u > 1950u)
		return false;
	if (params->min_headroom_us - 1u > 999999u)
		return false;
	if (params->flat_rounds - 1u > 99u)
		return false;
	if (params->avoidance - 0u > 1u)
		return false;
	if (params->after_idle - 0u > 1u)
		return false;
	if (params->pacing - 0u > 1u)
		return false;
	if (params->resume - 0u > 1u)
		return false;
	if (params->max_jump - 0u > 1000000u)
		return false;
	if (params->resume_lifetime_us - 1000u > 3599999000u)
		return false;
	return true;
}

enum {
	ACTION_ROUND_CAPPED = 1 << 0,
	ACTION_RESUME_JUMP = 1 << 1,
	ACTION_RESUME_RETREAT = 1 << 2,
	ACTIONS = 3,
};

enum {
	SLOT_TOTAL_FLOWS_STARTED = 0,
	SLOT_TOTAL_FLOWS_RESUMED = 1,
	SLOT_TOTAL_CLOSED_IN_SLOW_START = 2,
	SLOT_TOTAL_FLOWS_CLOSED = 3,
	SLOT_TOTAL_SENT_BYTES = 4,
	SLOT_TOTAL_RETRANSMITTED_BYTES = 5,
	SLOT_TOTAL_RETRANSMITTING_FLOWS = 6,
	SLOT_TOTAL_RETRANSMITTED_SEGMENTS = 7,
	SLOT_TOTAL_RETRANSMITTED_SEGMENTS_SQUARED = 8,
	SLOT_VERDICT_EARLY = 26,
	SLOT_VERDICT_ON_TIME = 27,
	SLOT_VERDICT_OVERSHOOT = 28,
	SLOT_VERDICT_UNKNOWN = 29,
	SLOT_FAILURE_NO_MEMORY = 30,
	SLOT_FAILURE_BAD_PARAMETERS = 31,
	SLOT_FAILURE_EVENT_DROPPED = 32,
	SLOT_FAILURE_PATH_NOT_SAVED = 33,
	SLOT_HISTOGRAM_EXIT_WINDOW = 37,
	SLOT_HISTOGRAM_SLOW_START_TIME = 105,
	SLOT_HISTOGRAM_SLOW_START_ROUNDS = 173,
	SLOT_HISTOGRAM_MIN_RTT = 241,
	SLOT_HISTOGRAM_FIRST_RECOVERY = 309,
	SLOT_HISTOGRAM_EXIT_OVER_BDP = 377,
	SLOT_HISTOGRAM_DELIVER_100KB = 445,
	SLOT_HISTOGRAM_DELIVER_1MB = 513,
	SLOT_HISTOGRAM_DELIVER_10MB = 581,
	/* Add a phase, a reason or a verdict, which count from 1. */
	SLOT_LIVE = 8,
	SLOT_EXIT = 18,
	SLOT_VERDICT = 25,
	SLOT_ACTION = 34,
	SLOTS = 649,
};
