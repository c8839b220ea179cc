/* glide, this project's own start-up.
 *
 * Other start-ups grow until they see a standing queue. That news is an RTT old, and meanwhile the
 * window has doubled. Trains of ACKs show bounds on the path's size some rounds earlier
 * (shared/trains.h), and glide sends what they leave room for:
 *
 *   room = the lower bound * (minimum RTT + headroom + noise) / minimum RTT
 *
 *   below the room               triple each round, since the path is known to hold that much
 *   beyond it, with no bound     double, or add a quarter once RTTs exceed the headroom, but never
 *                                fall behind Linux's slow start
 *   at it, with an upper bound   stop, and leave once a queue stands and delivery is flat
 *
 * Each window is paced to build half of the headroom as a queue, so that it renews the upper bound or
 * refutes it. An exit is a claim that the path is full, and is taken back if the path says otherwise:
 * when the queue vanishes, or when the loss that caused it came far below the lower bound.
 *
 * The bounds are the link's. They say too much where flows share it, or a token bucket lies behind it.
 */
#pragma once

#include "contract.h"

/* With no evidence either way. Nearly every path holds this much, and it saves most of a round. */
#define GLIDE_BLIND_WINDOW (2 * STANDARD_WINDOW)

/* Between two segments of a guess. */
#define GLIDE_BLIND_GAP_US 1000 /* 12 Mbit/s */
#define GLIDE_WEAK_GAP_US  4000 /* 3 Mbit/s */

/* In parts of the minimum RTT. */
#define GLIDE_BLIND_SPREAD 4  /* on a long path, a slower guess would hide its train */
#define GLIDE_LEAST_SPREAD 16 /* as good as unpaced, for a qdisc that paces anyway */

#define GLIDE_FLAT	   8  /* delivery that grows by less than one part in this has stopped */
#define GLIDE_SMALL_WINDOW 32 /* a flow below this is not what fills a crowd's queue */

/* BBR follows a rise in rate slowly, once it has skipped its start-up. So it gets the flow only after
 * about as long as that start-up would have gone on looking.
 */
#define GLIDE_BBR_PATIENCE 4

struct glide_state {
	u32 bdp;
	u32 ceiling;
	u32 carried;	  /* the best delivery of a round, when this one began */
	u32 round_rtt_us; /* the least sample of this round */
	u32 late_rtt_us;  /* and since the last review */
	u32 opening_cwnd; /* when this round began */
	u16 linux_cwnd;	  /* where plain slow start would be by the end of this round */
	u8 flat_rounds;
	u8 began_policed;   /* this start-up follows a loss of bursts, and is paced evenly */
	u32 noise_us;	    /* that came too gradually for the trains to see it */
	u32 round_began_us; /* after the exit; these two wrap */
	u32 round_base_bytes;
};

/* Offloads send a millisecond's worth at once, so a short path needs more than its share. */
static inline u64 glide_headroom_us(const struct params *params, u64 min_rtt_us)
{
	return max(min_rtt_us * params->headroom_permille / PERMILLE, params->min_headroom_us);
}

/* A lost end of a response costs a timeout, which is far more than the round trip that a guess saves.
 * So a guess that may carry the end is made for a weak link.
 */
static inline bool glide_guesses_with_end(const struct signal *begin)
{
	return begin->path.bdp == UNBOUNDED && begin->written < GLIDE_BLIND_WINDOW;
}

/* Flows that begin together share the path. None knows how many will follow, so each takes less than the last. */
static inline u64 glide_share(const struct signal *begin, u64 segments)
{
	return 2 * segments / (max(begin->crowd, 1) + 1);
}

/* A large first window saves round trips, but is lost on a weak path. So it is as large as the path
 * has shown itself to be, within a cap. A small path gets half as much again, since a few segments
 * understate it by about a third.
 */
static u32 glide_earned_window(const struct params *params, const struct signal *begin)
{
	u64 bdp = begin->path.bdp, share = glide_share(begin, bdp);
	u32 blind = begin->cwnd + glide_share(begin, GLIDE_BLIND_WINDOW - begin->cwnd);

	if (begin->prefix_lost)
		return 0;
	if (begin->unpaceable) /* as a burst it takes evidence, and half of it is enough */
		return bdp == UNBOUNDED ? 0 : min(share, params->max_first_window) / 2;
	/* The wait after the last pair must end before the first ACK comes. */
	if (glide_guesses_with_end(begin))
		blind = min(blind, begin->cwnd + begin->min_rtt_us / GLIDE_WEAK_GAP_US - 2);
	if (bdp == UNBOUNDED)
		return min(blind, params->max_first_window);
	return min(max(share, min(share + share / 2, GLIDE_SMALL_WINDOW)),
		   min(params->max_first_window, max(begin->receive_window, blind)));
}

/* For what a first window adds to the kernel's. A short RTT is no sign of a fast link, so a guess keeps
 * to a modest rate for as long as it can still leave before the first ACK.
 */
static inline u64 glide_first_spread_us(const struct signal *begin, u64 window)
{
	u64 rtt_us = begin->min_rtt_us;

	if (begin->path.bdp != UNBOUNDED)
		return clamp(window * rtt_us * 2 / 3 / max(glide_share(begin, begin->path.bdp), 1),
			     rtt_us / GLIDE_LEAST_SPREAD, rtt_us);
	return clamp(STANDARD_WINDOW * GLIDE_BLIND_GAP_US, rtt_us / GLIDE_BLIND_SPREAD,
		     rtt_us - rtt_us / 8);
}

static void glide_on_begin(struct glide_state *state, const struct params *params,
			   const struct signal *begin, struct decision *decision)
{
	u32 window = (u64)begin->cwnd * params->first_window_permille / PERMILLE;
	u64 rtt_us = begin->min_rtt_us, time_us = rtt_us / GLIDE_BLIND_SPREAD;
	/* An operator who has set a large initial window, or a small one, has chosen already. */
	bool chooses = !params->first_window_permille && begin->cwnd >= STANDARD_WINDOW &&
		       begin->cwnd < GLIDE_BLIND_WINDOW;

	state->linux_cwnd = min(begin->cwnd, U16_MAX);
	state->bdp = UNBOUNDED;
	decision->pace = PACE_NONE;
	if (!begin->first_flight)
		return;
	if (chooses) {
		window = glide_earned_window(params, begin);
		if (window > GLIDE_BLIND_WINDOW)
			decision->actions |= ACTION_FIRST_WINDOW_EARNED;
		else if (window <= begin->cwnd)
			decision->actions |= ACTION_FIRST_WINDOW_WITHHELD;
		time_us = glide_first_spread_us(begin, window);
	}
	if (window <= begin->cwnd || !rtt_us)
		return;
	decision->cwnd = window;
	if (begin->unpaceable)
		return;
	decision->pace = PACE_REQUIRED;
	if (chooses && glide_guesses_with_end(begin))
		decision->rate = rate_of(1, begin->mss, GLIDE_WEAK_GAP_US);
	else /* an earned window may take all of an RTT, in which its first wait must fit too */
		decision->rate = first_window_rate(
			begin, window - begin->cwnd + (chooses && begin->path.bdp != UNBOUNDED),
			time_us);
}

static inline bool glide_on_ack(struct glide_state *state, const struct params *params,
				const struct signal *ack)
{
	state->late_rtt_us = least_rtt(state->late_rtt_us, ack->rtt_us);
	return false;
}

/* Noise can look like a queue, but it does not stop delivery from growing. A round that did not use its
 * window shows nothing.
 */
static void glide_end_round(struct glide_state *state, const struct params *params,
			    const struct signal *ack, struct decision *decision)
{
	u32 patience = params->avoidance == AVOIDANCE_BBR ? GLIDE_BBR_PATIENCE : 1;
	u64 headroom_us = glide_headroom_us(params, ack->min_rtt_us);
	u64 queued_us = ack->min_rtt_us + headroom_us / 2;
	bool stood = state->round_rtt_us > queued_us;
	bool flat = ack->path.bdp != UNBOUNDED && !ack->held_back &&
		    ack->path.carried < state->carried + state->carried / GLIDE_FLAT;

	if (ack->cwnd >= state->ceiling) {
		decision->actions |= ACTION_ROUND_CAPPED;
		/* A queue of ours would not go again while the window stays. */
		if (flat && state->late_rtt_us <= queued_us)
			state->noise_us = ack->path.queue_us;
	}
	state->flat_rounds = flat && stood ? state->flat_rounds + 1 : 0;
	if (state->flat_rounds < min(patience * params->flat_rounds, U8_MAX))
		return;
	decision->leave = REASON_PLATEAU;
	/* CUBIC would add 5 % a round to a full path. Amid heavy noise it had better look for itself. */
	if (ack->path.noise_us < 3 * headroom_us)
		decision->plateau = ack->cwnd;
}

/* Linux doubles a window that is in use. A queue that has bounded ours would have stopped it too,
 * though not at its first few segments.
 */
static void glide_follow_linux(struct glide_state *state, const struct signal *ack)
{
	u64 most = 2 * (ack->in_flight + ack->delivered);

	if (state->bdp != UNBOUNDED)
		most = max(ack->cwnd, min(most, GLIDE_BLIND_WINDOW));
	state->linux_cwnd = min(clamp(most, state->linux_cwnd, 2 * state->linux_cwnd), U16_MAX);
}

/* An ACK that only starts a train shows no spacing yet, but its segments took no longer than they waited. */
static inline u64 glide_lower_bound(const struct signal *ack)
{
	if (ack->path.least != UNBOUNDED || !ack->round_start)
		return ack->path.least;
	if (ack->first_bdp)
		return ack->first_bdp;
	if (ack->rtt_us <= ack->min_rtt_us)
		return UNBOUNDED;
	return min((u64)ack->delivered * ack->min_rtt_us / (ack->rtt_us - ack->min_rtt_us),
		   UNBOUNDED);
}

static u32 glide_gain(const struct glide_state *state, const struct signal *ack, u64 room,
		      u64 headroom_us)
{
	bool timed = ack->round > 1 || ack->cwnd > state->opening_cwnd;

	/* Each flow of a crowd sees the whole link in its trains, and the others' queue in its RTT. A queue
	 * that stands is their bound, and leaves only CUBIC's growth. One that comes and goes may be noise.
	 */
	if (ack->crowd > 1 && ack->cwnd >= GLIDE_SMALL_WINDOW &&
	    ack->path.queue_us > 2 * headroom_us)
		return SEGMENT / (state->late_rtt_us > ack->min_rtt_us + 2 * headroom_us ? 64 : 8);
	/* Only the next loss will show a policer's rate, and all that exceeds the rate by then is lost. */
	if (ack->policed)
		return SEGMENT / 4;
	/* A window that is truly beyond the room queues for the headroom, be it amid noise. */
	if (ack->cwnd >= room && ack->cwnd >= state->linux_cwnd && ack->path.queue_us > headroom_us)
		return SEGMENT / 4;
	if (ack->cwnd >= room / max(ack->crowd, 1) || (timed && may_be_token_bucket(ack)))
		return SEGMENT;
	return 2 * SEGMENT;
}

/* A policer refills its bucket all through the RTT, and only an even pace gets all of that. */
static void glide_pace(const struct glide_state *state, const struct signal *ack, u64 headroom_us,
		       struct decision *decision)
{
	u64 growth = ack->policed ? SEGMENT + decision->gain : GROWTH * SEGMENT;
	u64 window = min(state->opening_cwnd * growth / SEGMENT, max(state->ceiling, ack->cwnd));
	u32 rtt_us = ack->min_rtt_us, burst_us = 0, time_us;

	/* Each burst costs a timer, so bursts make part of the queue: no more than the buffer has held. */
	if (!ack->policed && ack->path.bdp != UNBOUNDED && ack->cwnd < state->ceiling &&
	    ack->crowd <= 1)
		burst_us = min(minus(ack->path.queue_us, ack->path.noise_us), headroom_us / 3);
	time_us = spread_us(&ack->path, rtt_us, window,
			    ack->policed ? 0 : headroom_us / 2 - burst_us);
	/* Noise calls for haste, but the ACKs that it holds up would release a burst of their own. */
	if (ack->path.bdp != UNBOUNDED)
		time_us = max(time_us, min(window * rtt_us / 2 / ack->path.bdp, rtt_us));
	else if (ack->policed)
		time_us = rtt_us;
	decision->pace = time_us ? PACE_WISHED : PACE_NONE;
	decision->rate = rate_of(window, ack->mss, max(time_us, rtt_us / GLIDE_LEAST_SPREAD));
	decision->burst = (u64)ack->path.bdp * burst_us / rtt_us;
}

static void glide_on_review(struct glide_state *state, const struct params *params,
			    const struct signal *ack, struct decision *decision)
{
	u64 rtt_us = ack->min_rtt_us, headroom_us = glide_headroom_us(params, rtt_us);
	u64 least = glide_lower_bound(ack), noise_us, room, ceiling, used;

	if (!rtt_us) { /* nothing to measure with: plain slow start */
		decision->gain = SEGMENT;
		return;
	}
	state->round_rtt_us = least_rtt(state->round_rtt_us, state->late_rtt_us);
	if (ack->round_start) {
		if (ack->round > 1)
			glide_end_round(state, params, ack, decision);
		state->carried = ack->path.carried;
		state->round_rtt_us = ack->rtt_us;
		state->opening_cwnd = ack->cwnd;
		glide_follow_linux(state, ack);
	}
	noise_us = max(ack->path.noise_us, state->noise_us);
	room = least + least * (headroom_us + noise_us) / rtt_us;
	/* Ten segments can show any rate on a radio link, so they double whenever Linux's would. */
	ceiling = clamp(room, min(state->linux_cwnd, GLIDE_BLIND_WINDOW), UNBOUNDED);
	state->began_policed = ack->policed;
	state->bdp = ack->path.bdp;
	state->ceiling = decision->ceiling = state->bdp == UNBOUNDED ? UNBOUNDED : ceiling;
	/* What lies unused above the ceiling would leave all at once with the next response. */
	used = max(state->ceiling, ack->in_flight + ack->delivered);
	if (ack->held_back && ack->cwnd > used + used / GLIDE_FLAT)
		decision->cwnd = used;
	decision->gain = glide_gain(state, ack, room, headroom_us);
	/* A plan lasts for a quarter of a window, and must not go on tripling beyond the room. */
	if (state->bdp == UNBOUNDED && decision->gain > SEGMENT)
		decision->ceiling = max(ceiling, ack->cwnd + ack->cwnd / 3);
	glide_pace(state, ack, headroom_us, decision);
	state->late_rtt_us = 0;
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

/* Takes back an exit from a path that was not full. CUBIC would need many seconds to find that out. */
static void glide_on_round(struct glide_state *state, const struct params *params,
			   const struct signal *ack, struct decision *decision)
{
	/* An RTT below this has met none of the queue that glide builds. */
	u64 empty_us = ack->min_rtt_us + glide_headroom_us(params, ack->min_rtt_us) / 3;

	if (ack->lost_at) {
		/* A rival's queue outlasts our reduction. Loss at an even pace has found the rate. */
		if (!params->lone_loss || !far_below_path(&ack->path, ack->lost_at) ||
		    !ack->rtt_us || ack->rtt_us > empty_us + ack->path.noise_us ||
		    state->began_policed || (ack->lost_many && !ack->policed))
			return;
		decision->actions |= ack->policed ? ACTION_POLICED : ACTION_LONE_LOSS;
	} else {
		/* The link has sped up, or a rival has ended. A pause empties the queue too. */
		if (!params->start_again || !glide_round_was_busy(state, ack) || ack->held_back ||
		    ack->cwnd < ack->ssthresh || !ack->rtt_us || ack->rtt_us > empty_us)
			return;
		decision->actions |= ACTION_STARTED_AGAIN;
	}
	*state = (struct glide_state){ .bdp = UNBOUNDED, .linux_cwnd = min(ack->cwnd, U16_MAX) };
	decision->phase = PHASE_SLOW_START;
}

static bool glide_learns(const struct params *params)
{
	return params->learn;
}

DEFINE_ALGORITHM(glide, .on_begin = glide_on_begin, .on_ack = glide_on_ack,
		 .on_review = glide_on_review, .on_round = glide_on_round, .learns = glide_learns);
