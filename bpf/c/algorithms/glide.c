/* glide, this project's own start-up.
 *
 * Other start-ups grow until they see a standing queue. That news is an RTT old, and meanwhile the
 * window has doubled. Trains of ACKs show the bottleneck's rate some rounds earlier (shared/trains.h),
 * so glide can grow faster and still stop in time:
 *
 *   ceiling = bdp * (minimum RTT + headroom + jitter) / minimum RTT
 *
 *                                            a queue stands, and
 *                                            delivery is flat
 *   first window --> triple each round,  -------------------------->  CUBIC
 *                    up to the ceiling   <--------------------------
 *                                            the queue is gone
 *
 * Each window is paced to build half of the headroom as a queue, so that it comes back as a train too.
 */
#pragma once

#include "contract.h"

/* With no evidence either way. Nearly every path holds this much, and it saves most of a round. */
#define GLIDE_BLIND_WINDOW (2 * STANDARD_WINDOW)

/* In parts of the minimum RTT. */
#define GLIDE_BLIND_SPREAD 4  /* a slower first window would hide its train */
#define GLIDE_LEAST_SPREAD 16 /* as good as unpaced, for a qdisc that paces anyway */
#define GLIDE_STILL	   32 /* an RTT that varies by less has met neither a queue nor a radio */

#define GLIDE_FLAT	   8 /* delivery that grows by less than one part in this has stopped */
#define GLIDE_LEAST_TRAIN  4 /* fewer segments cannot show a bottleneck */
#define GLIDE_EMPTY_ROUNDS 2 /* the first round at the ceiling has had no time to build its queue */
#define GLIDE_VAGUE_ROUNDS 3 /* on a full path the ceiling is steady by then */
#define GLIDE_CREEP	   32 /* a window that grows by more than one part in this is not steady */
#define GLIDE_CROWD_WINDOW 32 /* a flow below this is not what fills a crowd's queue */

/* BBR follows a rise in rate slowly, once it has skipped its start-up. So it gets the flow only after
 * about as long as that start-up would have gone on looking.
 */
#define GLIDE_BBR_PATIENCE 4

struct glide_state {
	u32 bdp;
	u32 ceiling;
	u32 carried;	   /* the best delivery of a round, when this one began */
	u32 high_rtt_us;   /* of the whole start-up */
	u32 round_rtt_us;  /* the least sample of this round */
	u32 round_high_us; /* the highest of this round, and of the last */
	u32 last_high_us;
	u32 opening_cwnd; /* when this round began */
	u32 flat_rounds;
	u32 empty_rounds;
	u32 vague_rounds;
	u32 jitter_us;	    /* that no train has shown */
	u32 probe;	    /* a window to try above the ceiling; 0 for none */
	u32 least_ceiling;  /* at the end of any round */
	u32 round_began_us; /* after the exit; these two wrap */
	u32 round_base_bytes;
};

/* Offloads send a millisecond's worth at once, so a short path needs more than its share. */
static u32 glide_headroom_us(const struct params *params, u64 min_rtt_us)
{
	return max(min_rtt_us * params->headroom_permille / PERMILLE, params->min_headroom_us);
}

/* An RTT below this has met none of the queue that glide builds. */
static u64 glide_empty_us(u64 min_rtt_us, u64 headroom_us)
{
	return min_rtt_us + headroom_us / 3;
}

/* A large first window saves round trips, but is lost on a weak path. So it is as large as the path
 * has shown itself to be, within a cap. Flows that begin together share that. A small path gets half
 * as much again, since a few segments understate it by about a third.
 */
static u32 glide_earned_window(const struct params *params, const struct signal *begin)
{
	u32 bdp = begin->path.bdp, share = bdp / max(begin->crowd, 1);

	if (begin->prefix_lost)
		return 0;
	if (bdp == UNBOUNDED)
		return min(GLIDE_BLIND_WINDOW, params->max_first_window);
	return min(max(share, min(bdp + bdp / 2ull, GLIDE_CROWD_WINDOW)),
		   min(params->max_first_window, max(begin->receive_window, GLIDE_BLIND_WINDOW)));
}

static void glide_on_begin(struct glide_state *state, const struct params *params,
			   const struct signal *begin, struct decision *decision)
{
	u32 window = (u64)begin->cwnd * params->first_window_permille / PERMILLE;
	u64 rtt_us = begin->min_rtt_us, time_us = rtt_us / GLIDE_BLIND_SPREAD;

	state->high_rtt_us = rtt_us;
	decision->pace = PACE_NONE;
	if (!begin->first_flight || !rtt_us)
		return;
	/* An operator who has set a large initial window, or a small one, has chosen already. */
	if (!params->first_window_permille && begin->cwnd >= STANDARD_WINDOW &&
	    begin->cwnd < GLIDE_BLIND_WINDOW) {
		window = glide_earned_window(params, begin);
		if (window > GLIDE_BLIND_WINDOW)
			decision->actions |= ACTION_FIRST_WINDOW_EARNED;
		else if (window <= begin->cwnd)
			decision->actions |= ACTION_FIRST_WINDOW_WITHHELD;
		if (begin->path.bdp != UNBOUNDED)
			time_us = max(window * rtt_us * 2 / 3 / begin->path.bdp,
				      rtt_us / GLIDE_LEAST_SPREAD);
	}
	if (window <= begin->cwnd)
		return;
	decision->cwnd = window;
	decision->pace = PACE_REQUIRED;
	decision->rate = rate_of(window - begin->cwnd, begin->mss, time_us);
}

/* What a round that has just ended says of the path. */
struct glide_round {
	bool capped;	  /* the window is at the ceiling */
	bool no_queue;	  /* in any sample */
	bool queue_stood; /* in every sample */
	bool flat;	  /* delivery has stopped growing */
	bool creeps;	  /* the ceiling is still rising, and the queue is short of the headroom */
	bool leaps;	  /* the window has grown by half */
};

static struct glide_round glide_read_round(const struct glide_state *state,
					   const struct signal *ack, u64 headroom_us)
{
	u64 least_queue_us = minus(state->round_rtt_us, ack->min_rtt_us);
	u64 empty_us = glide_empty_us(ack->min_rtt_us, headroom_us);
	u32 growth = minus(ack->cwnd, state->opening_cwnd);
	bool capped = ack->cwnd >= state->ceiling;

	return (struct glide_round){
		.capped = capped,
		.no_queue = state->round_high_us < empty_us,
		.queue_stood = (least_queue_us > headroom_us / 2),
		.flat = ack->path.carried < state->carried + state->carried / GLIDE_FLAT,
		.creeps = capped && growth > state->opening_cwnd / GLIDE_CREEP &&
			  least_queue_us < headroom_us * 7 / 8,
		.leaps = growth >= state->opening_cwnd / 2,
	};
}

/* Counts rounds in a row. One that did not use its window shows nothing. */
static u32 glide_count(u32 rounds, bool holds, const struct signal *ack)
{
	return holds && !ack->held_back ? rounds + 1 : 0;
}

static void glide_judge_round(struct glide_state *state, const struct params *params,
			      const struct signal *ack, struct decision *decision)
{
	struct glide_round round =
		glide_read_round(state, ack, glide_headroom_us(params, ack->min_rtt_us));
	u32 patience = params->avoidance == AVOIDANCE_BBR ? GLIDE_BBR_PATIENCE : 1;

	state->carried = ack->path.carried;
	state->least_ceiling = min(state->least_ceiling ?: UNBOUNDED, state->ceiling);
	if (round.capped)
		decision->actions |= ACTION_ROUND_CAPPED;

	/* A window at the ceiling must build a queue. If it builds none, the path is faster than its
	 * trains showed. A window that fills the whole RTT makes no new train, so it doubles to find out.
	 */
	state->empty_rounds = glide_count(state->empty_rounds, round.capped && round.no_queue, ack);
	state->probe = state->empty_rounds >= GLIDE_EMPTY_ROUNDS ? 2 * ack->cwnd : 0;

	/* Jitter can stretch the trains, and then holds the window down on a path that is not full: the
	 * ceiling creeps, or no queue stands. So the RTT's excess is taken for jitter, and the window tries more.
	 */
	state->vague_rounds = glide_count(
		state->vague_rounds, (round.creeps || !round.queue_stood) && !round.leaps, ack);
	if (state->vague_rounds >= GLIDE_VAGUE_ROUNDS) {
		state->vague_rounds = 0;
		state->probe = max(state->probe, ack->cwnd + ack->cwnd / 2);
		state->jitter_us =
			minus(min(state->round_high_us, state->last_high_us), ack->min_rtt_us);
	}

	/* Jitter can look like a queue, but it does not stop delivery from growing. */
	state->flat_rounds = glide_count(state->flat_rounds,
					 round.queue_stood && round.flat && !round.creeps, ack);
	if (state->flat_rounds >= patience * params->flat_rounds) {
		decision->leave = REASON_PLATEAU;
		decision->plateau = ack->cwnd; /* or CUBIC would add 5 % a round to a full path */
	}
}

static inline void glide_track_rtt(struct glide_state *state, const struct signal *ack)
{
	if (ack->delayed)
		return;
	state->round_rtt_us = least_rtt(state->round_rtt_us, ack->rtt_us);
	state->round_high_us = max(state->round_high_us, ack->rtt_us);
	state->high_rtt_us = max(state->high_rtt_us, ack->rtt_us);
}

static void glide_start_round(struct glide_state *state, const struct signal *ack)
{
	state->last_high_us = state->round_high_us;
	state->round_rtt_us = state->round_high_us = 0;
	state->opening_cwnd = ack->cwnd;
	glide_track_rtt(state, ack);
}

static void glide_set_ceiling(struct glide_state *state, const struct signal *ack, u64 headroom_us)
{
	u64 bdp = ack->path.bdp;
	u64 queue_us = headroom_us + max(ack->path.jitter_us, state->jitter_us);

	if (ack->rtt_us > ack->min_rtt_us + queue_us) /* the probe has found the path's end */
		state->probe = 0;
	state->bdp = bdp;
	state->ceiling = clamp(bdp + bdp * queue_us / ack->min_rtt_us, state->probe, UNBOUNDED);
	/* Ten segments can show any rate on a radio link, and Linux always doubles them. */
	state->ceiling = max(state->ceiling, GLIDE_BLIND_WINDOW);
}

/* The segments to add for each one delivered: 2 triples the window in a round, and 1 doubles it. */
static u32 glide_gain(const struct glide_state *state, const struct signal *ack, u64 headroom_us)
{
	u32 rtt_us = ack->min_rtt_us,
	    recent_high_us = max(state->round_high_us, state->last_high_us);
	bool still = state->high_rtt_us < rtt_us + rtt_us / GLIDE_STILL;
	bool first_acks =
		!state->carried && ack->cwnd < state->opening_cwnd + 2 * GLIDE_LEAST_TRAIN;

	/* Each flow of a crowd sees the whole bottleneck in its trains, and the others' queue in its RTT.
	 * So it doubles beyond its share, and waits while there is a queue.
	 */
	if (ack->crowd > 1) {
		if (ack->cwnd >= GLIDE_CROWD_WINDOW &&
		    recent_high_us > rtt_us + 2 * headroom_us + state->jitter_us)
			return 0;
		if (ack->cwnd >=
		    min(state->ceiling, state->least_ceiling ?: UNBOUNDED) / ack->crowd)
			return 1;
	}
	/* A token bucket passes trains at any rate until it is empty, so no ceiling warns of it. */
	if (no_bottleneck_seen(ack) && (ack->prefix_lost || (still && !first_acks)))
		return 1;
	return 2;
}

static void glide_pace(const struct glide_state *state, const struct signal *ack, u64 headroom_us,
		       struct decision *decision)
{
	u64 window = min(3ull * state->opening_cwnd, max(state->ceiling, ack->cwnd));
	u32 rtt_us = ack->min_rtt_us,
	    time_us = spread_us(&ack->path, rtt_us, window, headroom_us / 2);

	/* A policer refills its bucket all through the RTT, and only an even pace gets all of that. */
	if (no_bottleneck_seen(ack) && ack->prefix_lost) {
		window = 2ull * state->opening_cwnd;
		time_us = rtt_us;
	}
	decision->pace = time_us ? PACE_WISHED : PACE_NONE;
	decision->rate = rate_of(window, ack->mss, max(time_us, rtt_us / GLIDE_LEAST_SPREAD));
}

/* The first train, a probe and a crowd can change the plan with any ACK. */
static inline bool glide_on_ack(struct glide_state *state, const struct params *params,
				const struct signal *ack)
{
	if (!ack->round_start)
		glide_track_rtt(state, ack);
	return ack->round == 1 || state->probe || ack->crowd > 1;
}

static void glide_on_review(struct glide_state *state, const struct params *params,
			    const struct signal *ack, struct decision *decision)
{
	u64 headroom_us = glide_headroom_us(params, ack->min_rtt_us);

	if (!ack->min_rtt_us) { /* nothing to measure with: plain slow start */
		decision->gain = SEGMENT;
		return;
	}
	if (ack->round_start && state->opening_cwnd)
		glide_judge_round(state, params, ack, decision);
	if (ack->round_start)
		glide_start_round(state, ack);
	glide_set_ceiling(state, ack, headroom_us);
	decision->gain = glide_gain(state, ack, headroom_us) * SEGMENT;
	decision->ceiling = state->ceiling;
	glide_pace(state, ack, headroom_us, decision);
}

/* Whether the round that has just ended carried most of a window in an RTT. */
static bool glide_round_was_busy(struct glide_state *state, const struct signal *ack)
{
	u32 took_us = (u32)ack->now_us - state->round_began_us;
	u32 bytes = (u32)ack->bytes_acked - state->round_base_bytes;
	bool known = state->round_began_us;

	state->round_began_us = ack->now_us;
	state->round_base_bytes = ack->bytes_acked;
	return known && (u64)bytes / ack->mss * ack->min_rtt_us >= (u64)ack->cwnd * took_us * 3 / 4;
}

/* glide leaves a small queue, and CUBIC only adds to it. If it is gone, the link has sped up or a
 * rival has ended, and CUBIC would take many seconds to find that out. A pause empties the
 * queue too, and says nothing of the link.
 */
static void glide_on_round(struct glide_state *state, const struct params *params,
			   const struct signal *ack, struct decision *decision)
{
	u64 empty_us = glide_empty_us(ack->min_rtt_us, glide_headroom_us(params, ack->min_rtt_us));

	if (!params->start_again || !glide_round_was_busy(state, ack) || ack->held_back ||
	    ack->cwnd < ack->ssthresh || !ack->rtt_us || ack->rtt_us > empty_us)
		return;
	*state = (struct glide_state){ .high_rtt_us = state->high_rtt_us,
				       .empty_rounds = GLIDE_EMPTY_ROUNDS,
				       .probe = 2 * ack->cwnd };
	decision->phase = PHASE_SLOW_START;
	decision->actions |= ACTION_STARTED_AGAIN;
}

static bool glide_learns(const struct params *params)
{
	return params->learn;
}

DEFINE_ALGORITHM(glide, .on_begin = glide_on_begin, .on_ack = glide_on_ack,
		 .on_review = glide_on_review, .on_round = glide_on_round, .learns = glide_learns);
