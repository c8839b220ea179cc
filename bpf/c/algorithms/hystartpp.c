/* HyStart++, RFC 9406 section 4.2.
 *
 * A round whose least RTT stands clearly above the last round's suggests a queue, but may be jitter.
 * So growth only slows down, and slow start ends if the RTT stays up for several rounds.
 *
 *                 RTT up               css_rounds later
 *   slow start ----------->   CSS   ---------------------> avoidance
 *       |      <-----------
 *       |        RTT down
 *       +------------------>  LSS, until congestion   (mode=lss, as in draft-01)
 */
#pragma once

#include "delay.h"

/* An RTT of 0 is the RFC's infinity. */
struct hystartpp_state {
	u32 last_round_min_rtt_us;
	u32 current_round_min_rtt_us;
	u32 rtt_sample_count;
	u32 css_baseline_min_rtt_us;
	u32 css_rounds_done;
};

static void hystartpp_track_rtt(struct hystartpp_state *state, const struct signal *ack)
{
	if (ack->round_start) {
		state->last_round_min_rtt_us = state->current_round_min_rtt_us;
		state->current_round_min_rtt_us = 0;
		state->rtt_sample_count = 0;
	}
	if (ack->rtt_us) {
		state->current_round_min_rtt_us =
			least_rtt(state->current_round_min_rtt_us, ack->rtt_us);
		state->rtt_sample_count++;
	}
}

/* The RFC's min(N, L * SMSS). */
static u64 hystartpp_counted(const struct params *params, const struct signal *ack)
{
	u32 limit = ack->paced ? params->l_paced : params->l;

	return (limit ? min(ack->delivered, limit) : ack->delivered) * SEGMENT;
}

static void hystartpp_slow_start(struct hystartpp_state *state, const struct params *params,
				 const struct signal *ack, struct decision *decision)
{
	u32 last_us = state->last_round_min_rtt_us;

	decision->grow = hystartpp_counted(params, ack);
	if (state->rtt_sample_count < params->n_rtt_sample || !last_us ||
	    ack->cwnd < params->low_cwnd ||
	    state->current_round_min_rtt_us < last_us + delay_thresh_us(params, last_us))
		return;

	if (params->mode == MODE_LSS) {
		decision->grow = 0;
		decision->leave = REASON_DELAY;
		decision->phase = PHASE_LSS;
		return;
	}
	state->css_baseline_min_rtt_us = state->current_round_min_rtt_us;
	state->css_rounds_done = 0;
	decision->phase = PHASE_CSS;
	decision->actions |= ACTION_CSS_ENTRY;
}

static void hystartpp_css(struct hystartpp_state *state, const struct params *params,
			  const struct signal *ack, struct decision *decision)
{
	/* The round in which CSS began counts, however little of it was left. */
	if (ack->round_start && ++state->css_rounds_done >= params->css_rounds) {
		decision->leave = REASON_DELAY;
		return;
	}
	decision->grow = hystartpp_counted(params, ack) / params->css_growth_divisor;
	if (state->rtt_sample_count >= params->n_rtt_sample &&
	    state->current_round_min_rtt_us < state->css_baseline_min_rtt_us) {
		state->css_baseline_min_rtt_us = 0;
		decision->phase = PHASE_SLOW_START;
		decision->actions |= ACTION_CSS_RESUMPTION;
	}
}

/* RFC 3742's growth. The shared layer takes congestion avoidance's step where that is larger. */
static void hystartpp_lss(const struct params *params, const struct signal *ack,
			  struct decision *decision)
{
	u64 step = SEGMENT * params->lss_divisor_permille * min(ack->ssthresh, ack->cwnd) /
		   ack->cwnd / PERMILLE;

	decision->grow = ack->delivered * step;
}

static void hystartpp_on_ack(struct hystartpp_state *state, const struct params *params,
			     const struct signal *ack, struct decision *decision)
{
	hystartpp_track_rtt(state, ack);
	if (decision->phase == PHASE_CSS)
		hystartpp_css(state, params, ack, decision);
	else if (decision->phase == PHASE_LSS)
		hystartpp_lss(params, ack, decision);
	else
		hystartpp_slow_start(state, params, ack, decision);
}

DEFINE_ALGORITHM(hystartpp, .on_ack = hystartpp_on_ack);
