/* Code generated from the catalogue; DO NOT EDIT. */
/* clang-format off */
#pragma once

#define GROWTH 2 /* the most that one round may multiply the window by */

/* As user space writes them. */
struct stored_params {
	u32 min_rtt_thresh_us;
	u32 max_rtt_thresh_us;
	u32 min_rtt_divisor;
	u32 n_rtt_sample;
	u32 low_cwnd;
	u32 ack_delta_us;
	u32 detect;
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
	u32 min_rtt_thresh_us; /* the least RTT rise that counts as a queue */
	u32 max_rtt_thresh_us; /* an RTT rise that always counts as a queue */
	u32 low_cwnd; /* the window, in segments, from which the tests run */
	u32 ack_delta_us; /* the longest gap between two ACKs of one train */
	u32 max_jump; /* the largest window that Careful Resume jumps to, in segments */
	u32 resume_lifetime_us; /* how long a record of a path or a prefix is trusted */
	u32 keep_lifetime_us; /* the pause over which a kept window fades to the initial one */
	u16 min_rtt_divisor; /* between those two, a rise of the RTT divided by this counts */
	u16 n_rtt_sample; /* RTT samples that a round needs before it is judged */
	u16 resume_beta_permille; /* after Careful Resume's retreat, ssthresh is this share of what got through */
	u8 detect; /* which tests may end slow start */
	u8 avoidance; /* the kernel's algorithm that takes over after start-up */
	u8 after_idle; /* run start-up again when the window restarts after idleness */
	u8 pacing; /* pace start-up where the RTT is 1 ms or more; a jump of the window is paced either way */
	u8 resume; /* Careful Resume: jump to half of what the path carried last time */
	u8 recovery; /* the first congestion reduces the window itself (plain), or the part of it that got through */
	u8 keep_window; /* start each response at the window that the last one left, paced and on probation */
};

enum { DETECT_BOTH, DETECT_ACK_TRAIN, DETECT_DELAY };
enum { AVOIDANCE_CUBIC, AVOIDANCE_RENO, AVOIDANCE_BBR };
enum { RECOVERY_PLAIN, RECOVERY_DELIVERED };

static const struct params default_params = {
	.min_rtt_thresh_us = 4000,
	.max_rtt_thresh_us = 16000,
	.min_rtt_divisor = 8,
	.n_rtt_sample = 8,
	.low_cwnd = 16,
	.ack_delta_us = 2000,
	.detect = 0,
	.avoidance = 0,
	.after_idle = 0,
	.pacing = 0,
	.resume = 0,
	.max_jump = 0,
	.resume_lifetime_us = 300000000,
	.resume_beta_permille = 500,
	.recovery = 0,
	.keep_window = 0,
	.keep_lifetime_us = 60000000,
};

/* Fails if a value is out of range. */
static inline bool read_params(struct params *params, const struct stored_params *stored)
{
	if (stored->min_rtt_thresh_us - 1u > 9999999u)
		return false;
	params->min_rtt_thresh_us = stored->min_rtt_thresh_us;
	if (stored->max_rtt_thresh_us - 1u > 9999999u)
		return false;
	params->max_rtt_thresh_us = stored->max_rtt_thresh_us;
	if (stored->min_rtt_divisor - 1u > 999u)
		return false;
	params->min_rtt_divisor = stored->min_rtt_divisor;
	if (stored->n_rtt_sample - 1u > 999u)
		return false;
	params->n_rtt_sample = stored->n_rtt_sample;
	if (stored->low_cwnd - 0u > 1000000u)
		return false;
	params->low_cwnd = stored->low_cwnd;
	if (stored->ack_delta_us - 1u > 9999999u)
		return false;
	params->ack_delta_us = stored->ack_delta_us;
	if (stored->detect - 0u > 2u)
		return false;
	params->detect = stored->detect;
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
	ACTION_RESUME_JUMP = 1 << 0,
	ACTION_RESUME_RETREAT = 1 << 1,
	ACTION_KEPT_WINDOW = 1 << 2,
	ACTION_KEPT_WINDOW_RETREAT = 1 << 3,
	ACTION_KEPT_WINDOW_EXPIRED = 1 << 4,
	ACTIONS = 5,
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
	SLOT_HISTOGRAM_EXIT_WINDOW = 72,
	SLOT_HISTOGRAM_SLOW_START_TIME = 140,
	SLOT_HISTOGRAM_SLOW_START_ROUNDS = 208,
	SLOT_HISTOGRAM_MIN_RTT = 276,
	SLOT_HISTOGRAM_FIRST_RECOVERY = 344,
	SLOT_HISTOGRAM_EXIT_OVER_BDP = 412,
	SLOT_HISTOGRAM_DELIVER_100KB = 480,
	SLOT_HISTOGRAM_DELIVER_1MB = 548,
	SLOT_HISTOGRAM_DELIVER_10MB = 616,
	/* Add a phase, a reason or a verdict, which count from 1. */
	SLOT_LIVE = 12,
	SLOT_EXIT = 22,
	SLOT_VERDICT = 29,
	SLOT_OUTCOME = 34,
	SLOT_ACTION = 67,
	SLOTS = 684,
};
