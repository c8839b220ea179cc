/* Code generated from the catalogue; DO NOT EDIT. */
/* clang-format off */
#pragma once

#define GROWTH 3 /* the most that one round may multiply the window by */

/* As user space writes them. */
struct stored_params {
	u32 first_window_permille;
	u32 headroom_permille;
	u32 min_headroom_us;
	u32 flat_rounds;
	u32 max_first_window;
	u32 learn;
	u32 start_again;
	u32 lone_loss;
	u32 avoidance;
	u32 after_idle;
	u32 pacing;
	u32 resume;
	u32 max_jump;
	u32 resume_lifetime_us;
	u32 resume_beta_permille;
	u32 recovery;
	u32 keep_window;
	u32 keep_lifetime_us;
};

/* As each flow keeps them. */
struct params {
	u32 min_headroom_us; /* the least such queue, which short paths need for the bursts of offloads */
	u32 max_jump; /* the largest window that Careful Resume jumps to, in segments */
	u32 resume_lifetime_us; /* how long a record of a path or a prefix is trusted */
	u32 keep_lifetime_us; /* the pause over which a kept window fades to the initial one */
	u16 first_window_permille; /* the first window, in initial windows; auto takes what the path has shown room for */
	u16 headroom_permille; /* the queue that start-up may build, as a share of the minimum RTT */
	u16 max_first_window; /* the largest first window that auto gives, in segments */
	u16 resume_beta_permille; /* after Careful Resume's retreat, ssthresh is this share of what got through */
	u8 flat_rounds; /* rounds with a standing queue and no more delivery that end start-up */
	u8 learn; /* keep a record of each client prefix (/24, /48), for the connections that follow */
	u8 start_again; /* return to start-up if the queue vanishes before the flow has met congestion */
	u8 lone_loss; /* return to start-up after a loss that came without a queue, far below the path's size */
	u8 avoidance; /* the kernel's algorithm that takes over after start-up */
	u8 after_idle; /* run start-up again when the window restarts after idleness */
	u8 pacing; /* pace start-up where the RTT is 1 ms or more; a jump of the window is paced either way */
	u8 resume; /* Careful Resume: jump to half of what the path carried last time */
	u8 recovery; /* the first congestion reduces the window itself (plain), or the part of it that got through */
	u8 keep_window; /* start each response at the window that the last one left, paced and on probation */
};

enum { AVOIDANCE_CUBIC, AVOIDANCE_RENO, AVOIDANCE_BBR };
enum { RECOVERY_PLAIN, RECOVERY_DELIVERED };

static const struct params default_params = {
	.first_window_permille = 0,
	.headroom_permille = 150,
	.min_headroom_us = 1000,
	.flat_rounds = 2,
	.max_first_window = 64,
	.learn = 1,
	.start_again = 1,
	.lone_loss = 1,
	.avoidance = 0,
	.after_idle = 0,
	.pacing = 1,
	.resume = 0,
	.max_jump = 0,
	.resume_lifetime_us = 300000000,
	.resume_beta_permille = 500,
	.recovery = 1,
	.keep_window = 1,
	.keep_lifetime_us = 60000000,
};

/* Fails if a value is out of range. */
static inline bool read_params(struct params *params, const struct stored_params *stored)
{
	if (stored->first_window_permille - 0u > 2000u)
		return false;
	params->first_window_permille = stored->first_window_permille;
	if (stored->headroom_permille - 50u > 1950u)
		return false;
	params->headroom_permille = stored->headroom_permille;
	if (stored->min_headroom_us - 1u > 999999u)
		return false;
	params->min_headroom_us = stored->min_headroom_us;
	if (stored->flat_rounds - 1u > 99u)
		return false;
	params->flat_rounds = stored->flat_rounds;
	if (stored->max_first_window - 10u > 246u)
		return false;
	params->max_first_window = stored->max_first_window;
	if (stored->learn - 0u > 1u)
		return false;
	params->learn = stored->learn;
	if (stored->start_again - 0u > 1u)
		return false;
	params->start_again = stored->start_again;
	if (stored->lone_loss - 0u > 1u)
		return false;
	params->lone_loss = stored->lone_loss;
	if (stored->avoidance - 0u > 2u)
		return false;
	params->avoidance = stored->avoidance;
	if (stored->after_idle - 0u > 1u)
		return false;
	params->after_idle = stored->after_idle;
	if (stored->pacing - 0u > 1u)
		return false;
	params->pacing = stored->pacing;
	if (stored->resume - 0u > 1u)
		return false;
	params->resume = stored->resume;
	if (stored->max_jump - 0u > 1000000u)
		return false;
	params->max_jump = stored->max_jump;
	if (stored->resume_lifetime_us - 1000u > 3599999000u)
		return false;
	params->resume_lifetime_us = stored->resume_lifetime_us;
	if (stored->resume_beta_permille - 100u > 900u)
		return false;
	params->resume_beta_permille = stored->resume_beta_permille;
	if (stored->recovery - 0u > 1u)
		return false;
	params->recovery = stored->recovery;
	if (stored->keep_window - 0u > 1u)
		return false;
	params->keep_window = stored->keep_window;
	if (stored->keep_lifetime_us - 1000u > 299999000u)
		return false;
	params->keep_lifetime_us = stored->keep_lifetime_us;
	return true;
}

enum {
	ACTION_ROUND_CAPPED = 1 << 0,
	ACTION_FIRST_WINDOW_EARNED = 1 << 1,
	ACTION_FIRST_WINDOW_WITHHELD = 1 << 2,
	ACTION_STARTED_AGAIN = 1 << 3,
	ACTION_LONE_LOSS = 1 << 4,
	ACTION_POLICED = 1 << 5,
	ACTION_RESUME_JUMP = 1 << 6,
	ACTION_RESUME_RETREAT = 1 << 7,
	ACTION_KEPT_WINDOW = 1 << 8,
	ACTION_KEPT_WINDOW_RETREAT = 1 << 9,
	ACTION_KEPT_WINDOW_EXPIRED = 1 << 10,
	ACTIONS = 11,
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
	SLOT_TOTAL_HANDED_OVER = 9,
	SLOT_TOTAL_HANDED_OVER_FULL = 10,
	SLOT_TOTAL_PREFIXES_EVICTED = 11,
	SLOT_TOTAL_LOSSY_OVERSHOOTS = 12,
	SLOT_VERDICT_EARLY = 30,
	SLOT_VERDICT_ON_TIME = 31,
	SLOT_VERDICT_OVERSHOOT = 32,
	SLOT_VERDICT_UNKNOWN = 33,
	SLOT_FAILURE_NO_MEMORY = 62,
	SLOT_FAILURE_BAD_PARAMETERS = 63,
	SLOT_FAILURE_EVENT_DROPPED = 64,
	SLOT_FAILURE_PATH_NOT_SAVED = 65,
	SLOT_FAILURE_HANDOVER_REFUSED = 66,
	SLOT_HISTOGRAM_EXIT_WINDOW = 78,
	SLOT_HISTOGRAM_SLOW_START_TIME = 146,
	SLOT_HISTOGRAM_SLOW_START_ROUNDS = 214,
	SLOT_HISTOGRAM_MIN_RTT = 282,
	SLOT_HISTOGRAM_FIRST_RECOVERY = 350,
	SLOT_HISTOGRAM_EXIT_OVER_BDP = 418,
	SLOT_HISTOGRAM_DELIVER_100KB = 486,
	SLOT_HISTOGRAM_DELIVER_1MB = 554,
	SLOT_HISTOGRAM_DELIVER_10MB = 622,
	/* Add a phase, a reason or a verdict, which count from 1. */
	SLOT_LIVE = 12,
	SLOT_EXIT = 22,
	SLOT_VERDICT = 29,
	SLOT_OUTCOME = 34,
	SLOT_ACTION = 67,
	SLOTS = 690,
};
