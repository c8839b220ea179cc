/* Code generated from the catalogue; DO NOT EDIT. */
/* clang-format off */
#pragma once

enum phase {
	PHASE_WAITING = 1, /* in slow start, but the application has not yet used the window */
	PHASE_SLOW_START = 2, /* growing the window */
	PHASE_CSS = 3, /* HyStart++'s Conservative Slow Start */
	PHASE_UNVALIDATED = 4, /* pacing out Careful Resume's jump */
	PHASE_VALIDATING = 5, /* growing, until the jump is acknowledged */
	PHASE_LSS = 6, /* after the exit: Limited Slow Start */
	PHASE_DRAIN = 7, /* after the exit: shrinking the window to empty the queue */
	PHASE_RECOVERY = 8, /* after the exit: the first recovery, which lands on what got through */
	PHASE_RETREAT = 9, /* after the exit: the retreat from a jump or a kept window */
	PHASE_AVOIDANCE = 10, /* handed over to the kernel's CUBIC or Reno */
};

enum reason {
	REASON_DELAY = 1, /* the RTT rose */
	REASON_ACK_TRAIN = 2, /* a train of ACKs lasted long enough to show a full path */
	REASON_PLATEAU = 3, /* delivery stopped growing */
	REASON_LOSS = 4, /* a segment was lost, on the path or in this host's own queue */
	REASON_ECN = 5, /* the path marked a segment */
	REASON_TIMEOUT = 6, /* the retransmission timer fired */
	REASON_SSTHRESH = 7, /* the window reached a threshold that was already set */
};

enum verdict {
	VERDICT_EARLY = 1, /* at most 0.75 of the BDP */
	VERDICT_ON_TIME = 2, /* above 0.75 of the BDP, and at most twice it */
	VERDICT_OVERSHOOT = 3, /* above twice the BDP */
	VERDICT_UNKNOWN = 4, /* the path never showed the flow its size */
};

enum event {
	EVENT_START = 1, /* a flow began */
	EVENT_PHASE = 2, /* a flow changed its phase */
	EVENT_VERDICT = 3, /* a flow's exit was judged */
	EVENT_RESUME = 4, /* a flow returned to slow start, after an undo, idleness or a rise in the path's rate */
	EVENT_EXIT = 5, /* a flow left slow start */
	EVENT_CLOSE = 6, /* a flow ended */
};

#define LOG_SCALE 256

/* From a histogram's first slot. */
enum { HISTOGRAM_SUM, HISTOGRAM_LOG_SUM, HISTOGRAM_LOG_SQUARE_SUM, HISTOGRAM_BUCKETS };
