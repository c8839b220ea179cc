/* Code generated from the catalogue; DO NOT EDIT. */
/* clang-format off */
#pragma once

#define GROWTH 3 /* the most that one round may multiply the window by */

/* As user space writes them. */
struct stored_params {
	u32 first_window_permille;
	u32 rtt_margin_us;
	u32 rtt_factor_permille;
	u32 exit;
	u32 min_rtt_thresh_us;
	u32 max_rtt_thresh_us;
	u32 min_rtt_divisor;
	u32 n_rtt_sample;
	u32 css_growth_divisor;
	u32 css_rounds;
	u32 l;
	u32 l_paced;
	u32 low_cwnd;
	u32 mode;
	u32 lss_divisor_permille;
	u32 version;
	u32 window_factor_permille;
	u32 w;
	u32 extra_bins;
	u32 min_bin_us;
	u32 thresh_permille;
	u32 interpolate;
	u32 rollback;
	u32 shrink_window;
	u32 drain;
	u32 drain_bins;
	u32 drain_gain_permille;
	u32 drain_divisor;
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
	u32 rtt_margin_us; /* triple only while the RTT floor is within this of the minimum RTT */
	u32 min_rtt_thresh_us; /* the least RTT rise that counts as a queue */
	u32 max_rtt_thresh_us; /* an RTT rise that always counts as a queue */
	u32 l; /* the most segments of one ACK that count for growth, when not paced */
	u32 l_paced; /* the same limit when paced */
	u32 low_cwnd; /* the window, in segments, from which the delay test runs (draft-03: 16) */
	u32 min_bin_us; /* the shortest bin; below it, bins would measure the scheduler and not the path */
	u32 max_jump; /* the largest window that Careful Resume jumps to, in segments */
	u32 resume_lifetime_us; /* how long a record of a path or a prefix is trusted */
	u32 keep_lifetime_us; /* the pause over which a kept window fades to the initial one */
	u16 first_window_permille; /* the first window, in initial windows of at most ten segments; what it adds is paced */
	u16 rtt_factor_permille; /* triple only while the RTT floor is within this multiple of the minimum RTT */
	u16 min_rtt_divisor; /* between those two, a rise of the RTT divided by this counts */
	u16 n_rtt_sample; /* RTT samples that a round needs before it is judged */
	u16 lss_divisor_permille; /* each round of LSS adds this share of ssthresh */
	u16 window_factor_permille; /* the length of the compared windows, in initial RTTs */
	u16 thresh_permille; /* the shortfall in delivery that ends slow start; auto is 0.35 in version 2, 0.26 in version 4 */
	u16 drain_gain_permille; /* the drain's headroom over what was delivered */
	u16 resume_beta_permille; /* after Careful Resume's retreat, ssthresh is this share of what got through */
	u8 exit; /* a detector that may end start-up before loss; its parameters follow */
	u8 css_growth_divisor; /* Conservative Slow Start (CSS) grows this many times slower */
	u8 css_rounds; /* rounds of CSS before congestion avoidance */
	u8 mode; /* what follows the delay test: CSS, or draft-01's Limited Slow Start (LSS) */
	u8 version; /* compare delivery with twice that of an RTT ago (2), or with what was sent then (4) */
	u8 w; /* bins in a window */
	u8 extra_bins; /* older bins, kept to look one RTT back (draft-02: 15) */
	u8 interpolate; /* option A: look back by a fraction of a bin too */
	u8 rollback; /* option B: on leaving, take off what the last two initial RTTs added */
	u8 shrink_window; /* option C: compare shorter windows when the RTT has outgrown the bins */
	u8 drain; /* on leaving, drain the queue gradually; takes precedence over rollback */
	u8 drain_bins; /* the drain aims at what this many bins delivered, times drain_gain */
	u8 drain_divisor; /* the drain sends one segment for this many acknowledged */
	u8 avoidance; /* the kernel's algorithm that takes over after start-up */
	u8 after_idle; /* run start-up again when the window restarts after idleness */
	u8 pacing; /* pace start-up where the RTT is 1 ms or more; a jump of the window is paced either way */
	u8 resume; /* Careful Resume: jump to half of what the path carried last time */
	u8 recovery; /* the first congestion reduces the window itself (plain), or the part of it that got through */
	u8 keep_window; /* start each response at the window that the last one left, paced and on probation */
};

enum { EXIT_NONE, EXIT_HYSTARTPP, EXIT_SEARCH };
enum { MODE_CSS, MODE_LSS };
enum { VERSION_2, VERSION_4 };
enum { AVOIDANCE_CUBIC, AVOIDANCE_RENO, AVOIDANCE_BBR };
enum { RECOVERY_PLAIN, RECOVERY_DELIVERED };

static const struct params default_params = {
	.first_window_permille = 2000,
	.rtt_margin_us = 4000,
	.rtt_factor_permille = 1100,
	.exit = 0,
	.min_rtt_thresh_us = 4000,
	.max_rtt_thresh_us = 16000,
	.min_rtt_divisor = 8,
	.n_rtt_sample = 8,
	.css_growth_divisor = 4,
	.css_rounds = 5,
	.l = 8,
	.l_paced = 0,
	.low_cwnd = 0,
	.mode = 0,
	.lss_divisor_permille = 250,
	.version = 1,
	.window_factor_permille = 3500,
	.w = 10,
	.extra_bins = 40,
	.min_bin_us = 250,
	.thresh_permille = 0,
	.interpolate = 1,
	.rollback = 0,
	.shrink_window = 1,
	.drain = 0,
	.drain_bins = 3,
	.drain_gain_permille = 1250,
	.drain_divisor = 3,
	.avoidance = 0,
	.after_idle = 0,
	.pacing = 1,
	.resume = 0,
	.max_jump = 0,
	.resume_lifetime_us = 300000000,
	.resume_beta_permille = 500,
	.recovery = 1,
	.keep_window = 0,
	.keep_lifetime_us = 60000000,
};

/* Fails if a value is out of range. */
static inline bool read_params(struct params *params, const struct stored_params *stored)
{
	if (stored->first_window_permille - 1000u > 1000u)
		return false;
	params->first_window_permille = stored->first_window_permille;
	if (stored->rtt_margin_us - 0u > 10000000u)
		return false;
	params->rtt_margin_us = stored->rtt_margin_us;
	if (stored->rtt_factor_permille - 1000u > 3000u)
		return false;
	params->rtt_factor_permille = stored->rtt_factor_permille;
	if (stored->exit - 0u > 2u)
		return false;
	params->exit = stored->exit;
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
	if (stored->css_growth_divisor - 2u > 14u)
		return false;
	params->css_growth_divisor = stored->css_growth_divisor;
	if (stored->css_rounds - 1u > 99u)
		return false;
	params->css_rounds = stored->css_rounds;
	if (stored->l - 0u > 1000000u)
		return false;
	params->l = stored->l;
	if (stored->l_paced - 0u > 1000000u)
		return false;
	params->l_paced = stored->l_paced;
	if (stored->low_cwnd - 0u > 1000000u)
		return false;
	params->low_cwnd = stored->low_cwnd;
	if (stored->mode - 0u > 1u)
		return false;
	params->mode = stored->mode;
	if (stored->lss_divisor_permille - 1u > 499u)
		return false;
	params->lss_divisor_permille = stored->lss_divisor_permille;
	if (stored->version - 0u > 1u)
		return false;
	params->version = stored->version;
	if (stored->window_factor_permille - 1000u > 19000u)
		return false;
	params->window_factor_permille = stored->window_factor_permille;
	if (stored->w - 2u > 60u)
		return false;
	params->w = stored->w;
	if (stored->extra_bins - 2u > 60u)
		return false;
	params->extra_bins = stored->extra_bins;
	if (stored->min_bin_us - 1u > 999999u)
		return false;
	params->min_bin_us = stored->min_bin_us;
	if (stored->thresh_permille - 0u > 1000u)
		return false;
	params->thresh_permille = stored->thresh_permille;
	if (stored->interpolate - 0u > 1u)
		return false;
	params->interpolate = stored->interpolate;
	if (stored->rollback - 0u > 1u)
		return false;
	params->rollback = stored->rollback;
	if (stored->shrink_window - 0u > 1u)
		return false;
	params->shrink_window = stored->shrink_window;
	if (stored->drain - 0u > 1u)
		return false;
	params->drain = stored->drain;
	if (stored->drain_bins - 1u > 61u)
		return false;
	params->drain_bins = stored->drain_bins;
	if (stored->drain_gain_permille - 500u > 3500u)
		return false;
	params->drain_gain_permille = stored->drain_gain_permille;
	if (stored->drain_divisor - 2u > 14u)
		return false;
	params->drain_divisor = stored->drain_divisor;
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
	ACTION_ROUND_3X = 1 << 0,
	ACTION_ROUND_2X = 1 << 1,
	ACTION_CSS_ENTRY = 1 << 2,
	ACTION_CSS_RESUMPTION = 1 << 3,
	ACTION_SEARCH_SKIP = 1 << 4,
	ACTION_SEARCH_RESET = 1 << 5,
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
