/* SEARCH: draft-chung-ccwg-search-02 as its prose means it, and its later version 4.
 *
 * Time is cut into bins. At the end of each, what the last w bins delivered is held against what the
 * same span one RTT earlier promised: twice its delivery (version 2), or what was sent in it
 * (version 4). A shortfall of thresh means that the path is full.
 *
 *             |<------- before ------->|<- RTT ->|
 *                       |<-------- now --------->|
 *   bins  ----+----+----+----+----+----+----+----+---> time
 *
 * docs/algorithms/search.md lists where the draft's listing differs, and why.
 */
#pragma once

#include "contract.h"

#define SEARCH_RING 64 /* the most bins that w and extra_bins may ask for */

#define SEARCH_THRESH_V2_PERMILLE 350
#define SEARCH_THRESH_V4_PERMILLE 260

struct search_state {
	u64 bin_end_us;
	u32 initial_rtt_us;
	u32 bin_us; /* 0 until an RTT is known */
	u32 bin;    /* the newest one that is complete; bin 0 ends where the history begins */
	u32 held_back_bin;
	u32 last_acked_bytes;
	u32 now_bytes; /* the last comparison */
	u32 expected_bytes;
	u32 least_cwnd;	 /* for an exit */
	u32 drain_acked; /* towards the drain's next segment */
	u32 sampled;	 /* an ACK has brought an RTT */
	/* Running totals at each bin's end. They wrap; differences do not mind. */
	u32 acked_bytes[SEARCH_RING];
	u32 sent_bytes[SEARCH_RING];
};

static inline u32 search_slot(u32 bin)
{
	/* Without this the compiler may drop the mask that the verifier needs to see. */
	asm volatile("" : "+r"(bin));
	return bin % SEARCH_RING;
}

static inline u32 search_window(const u32 *totals, u32 newest, u32 bins)
{
	return totals[search_slot(newest)] - totals[search_slot(newest - bins)];
}

static void search_start_history(struct search_state *state, const struct params *params,
				 const struct signal *ack, u32 rtt_us)
{
	u64 window_us = (u64)rtt_us * params->window_factor_permille / PERMILLE;

	state->initial_rtt_us = rtt_us;
	state->bin_us = rtt_us ? clamp(window_us / params->w, params->min_bin_us, U32_MAX) : 0;
	state->bin_end_us = ack->now_us + state->bin_us;
	state->bin = state->held_back_bin = 0;
	state->acked_bytes[0] = state->last_acked_bytes = ack->bytes_acked;
	state->sent_bytes[0] = ack->bytes_sent;
}

/* Global, so that the verifier walks the loop once and not for each way into it. This ACK came after
 * the bins ended, so they hold what had been acknowledged before it.
 */
__noinline int search_close_bins(struct search_state *state, u32 passed, u32 bytes_sent)
{
	if (!state)
		return 0;
	for (u32 i = 0; i < SEARCH_RING && i < passed; i++) {
		u32 slot = search_slot(++state->bin);

		state->acked_bytes[slot] = state->last_acked_bytes;
		state->sent_bytes[slot] = bytes_sent;
	}
	state->bin_end_us += (u64)passed * state->bin_us;
	return 0;
}

/* The bins to compare when looking back `shift` of them, or 0 if too few are still kept. */
static u32 search_span(const struct params *params, u32 shift)
{
	/* The newest bin and the one that interpolation reads take a place each. */
	u32 room = minus(params->w + params->extra_bins, shift + 2ull);

	if (room >= params->w)
		return params->w;
	/* Option C. Under half a window would no longer smooth out jitter. */
	return params->shrink_window && 2 * room >= params->w ? room : 0;
}

static bool search_sees_plateau(struct search_state *state, const struct params *params, u32 rtt_us,
				struct decision *decision)
{
	bool by_sent = params->version == VERSION_4;
	u32 shift = rtt_us / state->bin_us;
	u64 part_us = params->interpolate ? rtt_us % state->bin_us : 0; /* option A */
	u32 span = search_span(params, shift);
	u32 thresh = params->thresh_permille;
	u32 then = state->bin - shift;
	const u32 *promise = by_sent ? state->sent_bytes : state->acked_bytes;
	u64 expected, now;

	if (!span) {
		decision->actions |= ACTION_SEARCH_SKIP;
		return false;
	}
	if (state->bin <= shift + span)
		return false;
	/* A sender that held back shows in the deliveries of one RTT later. */
	if (state->held_back_bin && state->held_back_bin + span > then)
		return false;

	now = search_window(state->acked_bytes, state->bin, span);
	expected = ((state->bin_us - part_us) * search_window(promise, then, span) +
		    part_us * search_window(promise, then - 1, span)) /
		   state->bin_us;
	if (!by_sent)
		expected *= 2;
	state->now_bytes = now;
	state->expected_bytes = min(expected, U32_MAX);

	if (!thresh)
		thresh = by_sent ? SEARCH_THRESH_V4_PERMILLE : SEARCH_THRESH_V2_PERMILLE;
	return expected && minus(expected, now) * PERMILLE >= expected * thresh;
}

/* The segments that the newest bins delivered, as far as they are kept. */
static u64 search_delivered(const struct search_state *state, const struct signal *ack, u64 bins)
{
	bins = min(bins, min(state->bin, SEARCH_RING - 1));
	return search_window(state->acked_bytes, state->bin, bins) / ack->mss;
}

static void search_leave(struct search_state *state, const struct params *params,
			 const struct signal *ack, struct decision *decision)
{
	u32 least = min(ack->initial_cwnd, ack->cwnd);

	decision->leave = REASON_PLATEAU;
	if (params->drain) {
		u64 target = search_delivered(state, ack, params->drain_bins) *
			     params->drain_gain_permille / PERMILLE;

		decision->ssthresh = clamp(target, least, ack->cwnd);
		decision->phase = PHASE_DRAIN;
	} else if (params->rollback) { /* option B */
		u64 bins = (2ull * state->initial_rtt_us + state->bin_us / 2) / state->bin_us;

		decision->cwnd = max(minus(ack->cwnd, search_delivered(state, ack, bins)), least);
	}
}

static void search_drain(struct search_state *state, const struct params *params,
			 const struct signal *ack, struct decision *decision)
{
	u32 acked = state->drain_acked + ack->delivered;
	u32 withheld = ack->delivered - acked / params->drain_divisor;

	state->drain_acked = acked % params->drain_divisor;
	decision->cwnd =
		clamp(minus(ack->cwnd, withheld), min(ack->ssthresh, ack->cwnd), ack->cwnd);
	if (decision->cwnd <= ack->ssthresh)
		decision->phase = PHASE_AVOIDANCE;
}

static void search_on_begin(struct search_state *state, const struct params *params,
			    const struct signal *begin, struct decision *decision)
{
	search_start_history(state, params, begin, begin->min_rtt_us);
}

static inline void search_note_ack(struct search_state *state, const struct signal *ack)
{
	state->last_acked_bytes = ack->bytes_acked;
	if (ack->held_back)
		state->held_back_bin = state->bin + 1;
}

/* Bins that were cut to too long an RTT show as a much lower sample. */
static inline bool search_bins_too_long(const struct search_state *state,
					const struct params *params, const struct signal *ack)
{
	return ack->rtt_us && ack->rtt_us < state->initial_rtt_us / 2 &&
	       state->bin_us > params->min_bin_us;
}

static inline bool search_on_ack(struct search_state *state, const struct params *params,
				 const struct signal *ack)
{
	if (ack->now_us > state->bin_end_us || ack->phase == PHASE_DRAIN || !state->sampled ||
	    !state->bin_us || search_bins_too_long(state, params, ack))
		return true;
	search_note_ack(state, ack);
	return false;
}

static void search_on_review(struct search_state *state, const struct params *params,
			     const struct signal *ack, struct decision *decision)
{
	u64 passed = 0;

	if (decision->phase == PHASE_DRAIN) {
		search_drain(state, params, ack, decision);
		return;
	}
	decision->gain = SEGMENT;
	/* The first sample of data replaces that of a slow handshake. */
	if (!state->bin_us ||
	    (!state->sampled && ack->rtt_us && ack->rtt_us < state->initial_rtt_us)) {
		state->sampled = true;
		search_start_history(state, params, ack, ack->rtt_us);
		return;
	}
	state->sampled |= ack->rtt_us != 0;
	if (ack->now_us > state->bin_end_us)
		passed = (ack->now_us - state->bin_end_us - 1) / state->bin_us + 1;

	/* After a long gap the bins say nothing. Bins that are too short show as gaps too. */
	if (passed > params->w || search_bins_too_long(state, params, ack)) {
		search_start_history(state, params, ack, ack->rtt_us);
		decision->actions |= ACTION_SEARCH_RESET;
		return;
	}
	if (passed)
		search_close_bins(state, passed, ack->bytes_sent);
	search_note_ack(state, ack);

	/* A window below the path's size is not paced, and comes back in bursts. With jitter, the two
	 * spans can then hold different numbers of rounds, which looks like a plateau. So no exit
	 * comes below the path's lower bound.
	 */
	state->least_cwnd = ack->path.least == UNBOUNDED ? 0 : ack->path.least;
	if (passed && ack->rtt_us && search_sees_plateau(state, params, ack->rtt_us, decision) &&
	    ack->cwnd >= state->least_cwnd)
		search_leave(state, params, ack, decision);
}

DEFINE_ALGORITHM(search, .on_begin = search_on_begin, .on_ack = search_on_ack,
		 .on_review = search_on_review);
