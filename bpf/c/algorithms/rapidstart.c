/* Rapid Start, draft-kazuho-ccwg-rapid-start.
 *
 * The window starts at twice the usual, paced, and triples each round while the RTT shows no queue;
 * otherwise it doubles. By the first loss it may be three times too large, so the usual reduction
 * would not do: shared/cut.h steers it to beta times what got through.
 *
 *   slow start, 3x or 2x  --- loss or ECN --->  recovery  --->  avoidance
 *            +--------- HyStart++ or SEARCH, if chosen ------------^
 */
#pragma once

#include "hystartpp.c"
#include "search.c"

#define RAPID_FLOOR_SLOTS 4 /* each holds the least RTT of a quarter of the minimum RTT */

struct rapidstart_state {
	u64 slot_began_us;
	u32 rtt_floor_us;
	u32 slot_rtt_us[RAPID_FLOOR_SLOTS]; /* newest first */
	u32 tripling;
	struct hystartpp_state hystartpp;
	struct search_state search;
};

static inline void rapid_track_floor(struct rapidstart_state *state, const struct signal *ack)
{
	u32 *slots = state->slot_rtt_us;
	u64 slot_us = max(ack->min_rtt_us / RAPID_FLOOR_SLOTS, 1);
	u64 passed = (ack->now_us - state->slot_began_us) / slot_us;

	if (!ack->rtt_us)
		return;
	state->slot_began_us += passed * slot_us;
	for (u32 i = 0; i < RAPID_FLOOR_SLOTS && i < passed; i++) {
		slots[3] = slots[2];
		slots[2] = slots[1];
		slots[1] = slots[0];
		slots[0] = 0;
	}
	slots[0] = least_rtt(slots[0], ack->rtt_us);
	state->rtt_floor_us =
		least_rtt(least_rtt(slots[0], slots[1]), least_rtt(slots[2], slots[3]));
}

static inline bool rapid_triples(const struct rapidstart_state *state, const struct params *params,
				 const struct signal *ack)
{
	u64 min_rtt_us = ack->min_rtt_us;
	u64 most_us = min(min_rtt_us + params->rtt_margin_us,
			  min_rtt_us * params->rtt_factor_permille / PERMILLE);

	return ack->phase == PHASE_SLOW_START && state->rtt_floor_us &&
	       state->rtt_floor_us <= most_us;
}

static void rapidstart_on_begin(struct rapidstart_state *state, const struct params *params,
				const struct signal *begin, struct decision *decision)
{
	/* The draft multiplies the ordinary initial window, and not one that an operator has raised. */
	u32 window = min(begin->cwnd, STANDARD_WINDOW) * params->first_window_permille / PERMILLE;

	if (params->exit == EXIT_SEARCH)
		search_on_begin(&state->search, params, begin, decision);
	if (!begin->first_flight || !begin->min_rtt_us)
		return;
	if (window > begin->cwnd) {
		decision->cwnd = window;
		decision->pace = PACE_REQUIRED;
		decision->rate = first_window_rate(begin, window, begin->min_rtt_us);
	}
}

static inline bool rapidstart_on_ack(struct rapidstart_state *state, const struct params *params,
				     const struct signal *ack)
{
	rapid_track_floor(state, ack);
	if (params->exit == EXIT_HYSTARTPP && hystartpp_on_ack(&state->hystartpp, params, ack))
		return true;
	if (params->exit == EXIT_SEARCH && search_on_ack(&state->search, params, ack))
		return true;
	return state->tripling != rapid_triples(state, params, ack);
}

static void rapidstart_on_review(struct rapidstart_state *state, const struct params *params,
				 const struct signal *ack, struct decision *decision)
{
	if (ack->phase == PHASE_SLOW_START && ack->round_start && ack->round > 1)
		decision->actions |= state->tripling ? ACTION_ROUND_3X : ACTION_ROUND_2X;

	if (params->exit == EXIT_HYSTARTPP)
		hystartpp_on_review(&state->hystartpp, params, ack, decision);
	else if (params->exit == EXIT_SEARCH)
		search_on_review(&state->search, params, ack, decision);
	else
		decision->gain = SEGMENT;

	state->tripling = rapid_triples(state, params, ack);
	if (state->tripling)
		decision->gain *= 2;
}

DEFINE_ALGORITHM(rapidstart, .on_begin = rapidstart_on_begin, .on_ack = rapidstart_on_ack,
		 .on_review = rapidstart_on_review);
