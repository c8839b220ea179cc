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

static inline void hystartpp_track_rtt(struct hystartpp_state *state, const struct signal *ack)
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

static inline bool hystartpp_rtt_rose(const struct hystartpp_state *state,
				      const struct params *params, const struct signal *ack)
{
	u32 last_us = state->last_round_min_rtt_us;

	/* The threshold is at least min_rtt_thresh, which spares most ACKs its division. */
	return state->current_round_min_rtt_us >= last_us + params->min_rtt_thresh_us && last_us &&
	       state->rtt_sample_count >= params->n_rtt_sample && ack->cwnd >= params->low_cwnd &&
	       state->current_round_min_rtt_us >= last_us + delay_thresh_us(params, last_us);
}

static inline bool hystartpp_rtt_fell(const struct hystartpp_state *state,
				      const struct params *params)
{
	return state->rtt_sample_count >= params->n_rtt_sample &&
	       state->current_round_min_rtt_us < state->css_baseline_min_rtt_us;
}

static inline bool hystartpp_on_ack(struct hystartpp_state *state, const struct params *params,
				    const struct signal *ack)
{
	hystartpp_track_rtt(state, ack);
	if (ack->phase == PHASE_SLOW_START)
		return hystartpp_rtt_rose(state, params, ack);
	/* LSS's gain follows the window. */
	return ack->phase == PHASE_LSS || hystartpp_rtt_fell(state, params);
}

static void hystartpp_slow_start(struct hystartpp_state *state, const struct params *params,
				 const struct signal *ack, struct decision *decision)
{
	decision->gain = SEGMENT;
	if (!hystartpp_rtt_rose(state, params, ack))
		return;

	if (params->mode == MODE_LSS) {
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
	decision->gain = SEGMENT / params->css_growth_divisor;
	if (hystartpp_rtt_fell(state, params)) {
		state->css_baseline_min_rtt_us = 0;
		decision->phase = PHASE_SLOW_START;
		decision->actions |= ACTION_CSS_RESUMPTION;
	}
}

/* RFC 3742's growth. The shared layer takes congestion avoidance's step where that is larger. */
static void hystartpp_lss(const struct params *params, const struct signal *ack,
			  struct decision *decision)
{
	decision->gain = SEGMENT * params->lss_divisor_permille * min(ack->ssthresh, ack->cwnd) /
			 ack->cwnd / PERMILLE;
}

static void hystartpp_on_review(struct hystartpp_state *state, const struct params *params,
				const struct signal *ack, struct decision *decision)
{
	if (ack->phase == PHASE_LSS) {
		hystartpp_lss(params, ack, decision);
		return;
	}
	decision->counted = ack->paced ? params->l_paced : params->l; /* min(N, L * SMSS) */
	if (ack->phase == PHASE_CSS)
		hystartpp_css(state, params, ack, decision);
	else
		hystartpp_slow_start(state, params, ack, decision);
}

DEFINE_ALGORITHM(hystartpp, .on_ack = hystartpp_on_ack, .on_review = hystartpp_on_review);
