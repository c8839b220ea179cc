/* glide, this project's own start-up.
 *
 * A window sent faster than the bottleneck comes back as a train of ACKs at the bottleneck's rate,
 * rounds before a queue stands. From the last two trains:
 *
 *   bdp      = segments * min RTT / the trains' length
 *   ceiling  = bdp * (min RTT + headroom + jitter) / min RTT
 *   pace     : the next window leaves in the time that the bottleneck needs for it, less half of
 *              the headroom and twice the jitter, so that it still comes back as a train
 *
 * The window triples each round up to the ceiling. The ceiling is never final: a path that is not
 * full returns a faster train. Start-up ends when a queue stands and delivery has stopped growing.
 */
#pragma once

#include "recovery.h"

/* In parts of the minimum RTT. */
#define GLIDE_FIRST_SPREAD 4  /* the first window's pacing; a slower one would hide the train */
#define GLIDE_LEAST_SPREAD 16 /* as good as unpaced, for a qdisc that paces anyway */
#define GLIDE_DRAINED	   4  /* so long a silence means that our own queue is gone */

#define GLIDE_FLAT 8 /* delivery that grows by less than one part in this has stopped */
#define GLIDE_FAR  4 /* a ceiling this many windows up foretold nothing */

/* One round's ACKs. The first only starts the clock. */
struct glide_train {
	u32 segments;
	u32 span_us;
	u32 gap_us;  /* the longest between two ACKs */
	u32 rise_us; /* of the RTT: the queue that the train built */
};

struct glide_state {
	u64 round_began_us;
	u32 bdp;
	u32 ceiling;
	u32 carried;	  /* the best delivery of a whole round, per minimum RTT */
	u32 high_rtt_us;  /* the most seen with no queue of ours; its excess is the jitter */
	u32 base_rtt_us;  /* from which this train's rise counts */
	u32 peak_rise_us; /* of the earlier trains */
	u32 round_rtt_us; /* least sample of the round */
	u32 opening_cwnd;
	u32 flat_rounds;
	struct glide_train train, previous;
	struct recovery recovery;
};

/* Offloads send a millisecond's worth at once, so a short path needs more than its share. */
static u32 glide_headroom_us(const struct params *params, u64 min_rtt_us)
{
	return max(min_rtt_us * params->headroom_permille / PERMILLE, params->min_headroom_us);
}

static void glide_judge_round(struct glide_state *state, const struct params *params,
			      const struct signal *ack, struct decision *decision)
{
	u64 rtt_us = ack->min_rtt_us, took_us = max(ack->now_us - state->round_began_us, rtt_us);
	u32 carried = ((u64)state->train.segments + ack->delivered) * rtt_us / took_us;
	bool queue_stood = state->round_rtt_us > rtt_us + glide_headroom_us(params, rtt_us) / 2;
	bool flat = carried < state->carried + state->carried / GLIDE_FLAT;

	state->carried = max(state->carried, carried);
	state->flat_rounds = queue_stood && flat && !ack->held_back ? state->flat_rounds + 1 : 0;
	if (ack->cwnd >= state->ceiling)
		decision->actions |= ACTION_ROUND_CAPPED;
	if (state->flat_rounds >= params->flat_rounds) {
		decision->leave = REASON_PLATEAU;
		decision->plateau = ack->cwnd; /* or CUBIC would add 5 % a round to a full path */
	}
}

static void glide_start_train(struct glide_state *state, const struct signal *ack, u32 rtt_us)
{
	u64 silence_us = ack->now_us - state->round_began_us - state->train.span_us;

	if (!state->round_began_us) /* more than that was a slow handshake, not jitter */
		state->high_rtt_us = min(state->high_rtt_us, 2ull * ack->min_rtt_us);
	state->base_rtt_us = ack->min_rtt_us;
	if (silence_us > ack->min_rtt_us / GLIDE_DRAINED) {
		state->base_rtt_us = max(rtt_us, ack->min_rtt_us);
		state->high_rtt_us = max(state->high_rtt_us, rtt_us);
	}
	state->peak_rise_us = max(state->peak_rise_us, state->train.rise_us);
	state->previous = state->train;
	state->train = (struct glide_train){};
	state->round_began_us = ack->now_us;
	state->round_rtt_us = 0;
	state->opening_cwnd = ack->cwnd;
}

static void glide_extend_train(struct glide_state *state, const struct signal *ack)
{
	struct glide_train *train = &state->train;
	u32 span_us = min(ack->now_us - state->round_began_us, U32_MAX);

	train->segments += ack->delivered;
	train->gap_us = max(train->gap_us, span_us - train->span_us);
	train->span_us = span_us;
}

/* The older train counts half, and the newer one's longest gap is left out: it may be a batch's.
 * Too slow a pace confirms itself, so the estimate for it is more hopeful than the ceiling's.
 */
__noinline u32 glide_bdp(const struct glide_state *state, u32 min_rtt_us, u32 headroom_us,
			 bool for_pace)
{
	const struct glide_train *train, *previous;
	u64 segments, span_us;

	if (!state)
		return 0;
	train = &state->train;
	previous = &state->previous;
	segments = 2ull * train->segments + previous->segments;
	span_us = 2ull * (train->span_us - train->gap_us) + previous->span_us;
	if (for_pace)
		span_us -= previous->gap_us;

	/* Trains that built no queue show the sender's pace, not the path's: sent at three times the
	 * path's rate, they would have built two thirds of their length. But once the path has shown
	 * itself, a long train was paced close to its rate on purpose, and still bounds the ceiling.
	 */
	if (max(train->rise_us, previous->rise_us) < headroom_us / 3 &&
	    (for_pace || state->peak_rise_us < headroom_us / 3 ||
	     previous->span_us < min_rtt_us / 2))
		span_us = min(span_us, (2ull * train->rise_us + previous->rise_us) * 3 / 2);
	if (!segments || !span_us)
		return U32_MAX;
	return clamp(segments * min_rtt_us / span_us, max(state->carried, 1), U32_MAX);
}

static void glide_steer(struct glide_state *state, const struct params *params,
			const struct signal *ack, struct decision *decision)
{
	u64 rtt_us = ack->min_rtt_us, headroom_us = glide_headroom_us(params, rtt_us);
	u64 jitter_us = minus(state->high_rtt_us, rtt_us);
	u64 window, spread_us;

	state->bdp = glide_bdp(state, rtt_us, headroom_us, false);
	state->ceiling = min(state->bdp + state->bdp * (headroom_us + jitter_us) / rtt_us, U32_MAX);
	decision->grow = min(2ull * ack->delivered, minus(state->ceiling, ack->cwnd)) * SEGMENT;

	window = min(3ull * state->opening_cwnd, max(state->ceiling, ack->cwnd));
	spread_us = window * rtt_us / glide_bdp(state, rtt_us, headroom_us, true);
	/* One sample a round sees only part of the jitter. */
	spread_us = min(minus(spread_us, headroom_us / 2 + 2 * jitter_us), rtt_us);
	decision->pace = spread_us ? PACE_WISHED : PACE_NONE;
	decision->rate = rate_of(window, ack->mss, max(spread_us, rtt_us / GLIDE_LEAST_SPREAD));
}

static void glide_on_begin(struct glide_state *state, const struct params *params,
			   const struct signal *begin, struct decision *decision)
{
	u32 window = (u64)begin->cwnd * params->first_window_permille / PERMILLE;

	state->high_rtt_us = begin->min_rtt_us;
	decision->pace = PACE_NONE;
	if (!begin->first_flight || !begin->min_rtt_us || window <= begin->cwnd)
		return;
	decision->cwnd = window;
	decision->pace = PACE_REQUIRED;
	/* Linux sends a connection's first segments unpaced, so those take none of the time. */
	decision->rate = rate_of(begin->bytes_sent ? window : window - begin->cwnd, begin->mss,
				 begin->min_rtt_us / GLIDE_FIRST_SPREAD);
}

static void glide_on_ack(struct glide_state *state, const struct params *params,
			 const struct signal *ack, struct decision *decision)
{
	/* The receiver may have sat on the last ACK of a message, so its time is not the path's. */
	bool maybe_delayed = ack->held_back && !ack->in_flight;
	u32 rtt_us = maybe_delayed ? 0 : ack->rtt_us;

	if (decision->phase == PHASE_RECOVERY) {
		recovery_on_ack(&state->recovery, ack, decision);
		return;
	}
	if (!ack->min_rtt_us) { /* nothing to measure with: plain slow start */
		decision->grow = ack->delivered * SEGMENT;
		return;
	}
	if (ack->round_start && state->round_began_us)
		glide_judge_round(state, params, ack, decision);
	if (ack->round_start || !state->round_began_us)
		glide_start_train(state, ack, rtt_us);
	else if (!maybe_delayed)
		glide_extend_train(state, ack);
	state->train.rise_us = max(state->train.rise_us, minus(rtt_us, state->base_rtt_us));
	state->round_rtt_us = least_rtt(state->round_rtt_us, rtt_us);
	glide_steer(state, params, ack, decision);
}

/* At or near the ceiling CUBIC's own reduction is right. Far below it the trains gave no warning, as
 * behind a policer, and only what gets through can tell the path's size.
 */
static void glide_on_congestion(struct glide_state *state, const struct params *params,
				const struct signal *congestion, struct decision *decision)
{
	if (decision->phase == PHASE_RECOVERY || state->ceiling / GLIDE_FAR > congestion->cwnd)
		recovery_on_congestion(&state->recovery, congestion, decision);
}

DEFINE_ALGORITHM(glide, .on_begin = glide_on_begin, .on_ack = glide_on_ack,
		 .on_congestion = glide_on_congestion);
