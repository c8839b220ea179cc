/* HyStart (Ha and Rhee, 2011) with the behaviour of Linux CUBIC, as a control that can be counted.
 *
 * The window doubles each round until one of two tests passes, and either is final:
 *   ack_train  closely spaced ACKs have kept coming for half of the minimum RTT
 *   delay      the round's least RTT stands clearly above the flow's
 */
#pragma once

#include "delay.h"

/* Offloads can hold an ACK back for about four 64 kB packets; a millisecond at most is allowed. */
#define OFFLOAD_BYTES	     (4 * 65536ull)
#define OFFLOAD_DELAY_MAX_US 1000

#define HYSTART_STATE /* kernel/hystart.h exchanges it with CUBIC's */

struct hystart_state {
	u64 round_began_us;
	u32 train_us;	  /* from the round's start to the last ACK of its unbroken train */
	u32 base_rtt_us;  /* least sample of the flow; the handshake's is not trusted */
	u32 round_rtt_us; /* least sample of the round */
	u32 samples;	  /* in the round */
	u32 found;	  /* the reason to leave; 0 for none */
};

static inline bool hystart_train_is_long(struct hystart_state *state, const struct params *params,
					 const struct signal *ack)
{
	u64 elapsed_us = ack->now_us - state->round_began_us;
	u64 full_us = state->base_rtt_us;

	if (elapsed_us - state->train_us > params->ack_delta_us)
		return false;
	state->train_us = elapsed_us;

	if (ack->pacing_rate)
		full_us +=
			min(OFFLOAD_BYTES * USEC_PER_SEC / ack->pacing_rate, OFFLOAD_DELAY_MAX_US);
	/* Pacing itself stretches a train over half an RTT, so only a whole one means anything. */
	return elapsed_us > (ack->paced ? full_us : full_us / 2);
}

static inline bool hystart_rtt_is_high(struct hystart_state *state, const struct params *params,
				       const struct signal *ack)
{
	state->round_rtt_us = least_rtt(state->round_rtt_us, ack->rtt_us);
	state->samples++;
	return state->samples > params->n_rtt_sample &&
	       state->round_rtt_us >
		       state->base_rtt_us + delay_thresh_us(params, state->base_rtt_us);
}

static inline bool hystart_on_ack(struct hystart_state *state, const struct params *params,
				  const struct signal *ack)
{
	if (ack->round_start)
		*state = (struct hystart_state){ .round_began_us = ack->now_us,
						 .base_rtt_us = state->base_rtt_us };
	state->base_rtt_us = least_rtt(state->base_rtt_us, ack->rtt_us);

	if (!ack->rtt_us || ack->cwnd < params->low_cwnd)
		return false;
	if (params->detect != DETECT_DELAY && hystart_train_is_long(state, params, ack))
		state->found = REASON_ACK_TRAIN;
	else if (params->detect != DETECT_ACK_TRAIN && hystart_rtt_is_high(state, params, ack))
		state->found = REASON_DELAY;
	return state->found;
}

static void hystart_on_review(struct hystart_state *state, const struct params *params,
			      const struct signal *ack, struct decision *decision)
{
	decision->gain = SEGMENT;
	decision->leave = state->found;
	state->found = 0;
}

DEFINE_ALGORITHM(hystart, .on_ack = hystart_on_ack, .on_review = hystart_on_review, .control = true,
		 .hystart = true);
