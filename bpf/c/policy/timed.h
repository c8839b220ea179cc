/* The connections of a trial, and the sums that are kept of their responses. */
#pragma once

#include "lot.h"

/* For each segment sent, the first ACK of each round, and each change of state. */
#define TIMING_CALLBACKS \
	(BPF_SOCK_OPS_WRITE_HDR_OPT_CB_FLAG | BPF_SOCK_OPS_RTT_CB_FLAG | BPF_SOCK_OPS_STATE_CB_FLAG)

/* timings.go has the same numbers and structs, and says what they mean. */
#define RESPONSE_SIZES	 4
#define CONNECTION_SIZES 12
#define RTT_BANDS	 5
#define TIME_BUCKETS	 65
#define SHARE_SCALE	 65536
#define LATELY		 64

enum cause {
	CAUSE_ROUND_TRIP,
	CAUSE_LINK,
	CAUSE_WINDOW,
	CAUSE_RECEIVER,
	CAUSE_SEND_BUFFER,
	CAUSE_APPLICATION,
	CAUSE_LOSS,
	CAUSES
};

/* Atomic although per CPU: an ACK's softirq can interrupt a system call that is counting too. */
#define ADD(sum, amount) __sync_fetch_and_add(&(sum), amount)

/* The compiler drops a check that it can prove needless, and the verifier then misses it. */
static __always_inline u64 below(u64 index, u64 limit)
{
	asm volatile("" : "+r"(index));
	return index < limit ? index : 0;
}

struct total {
	u64 responses;
	u64 time_us;
	u64 bytes;
	u64 resent_bytes;
};

struct wait {
	u32 us;
	u32 cause;
};

/* See causes.h. */
struct blame {
	u64 spent_us[CAUSES]; /* by the response under way */
	u64 looked_us, sent_us, acked_us, round_us;
	u64 link_us, link_segments; /* of the ACKs that were seen one by one */
	u64 received;		    /* bytes, when the last response began */
	u32 delivered, resent;	    /* segments */
	u32 data_rtt_us;
	struct wait since_send, in_round; /* the longest */
	u8 held_by, starved_by;		  /* whichever way the next wait turns out */
	u8 idle_for;			  /* in the round whose ACKs arrive now */
	u8 first_trip_for;
	u8 sent_until; /* starved_by, as of the latest send */
	bool has_ack, window_full;
};

struct timed {
	u64 began_us; /* 0 between responses */
	u64 began_acked, began_resent;
	u32 end_seq; /* of all that has been written, without a FIN */
	u32 arm;     /* 0 once the connection has closed */
	u32 window_bytes;
	u32 rtt_us; /* the handshake's, or 0; settled by the first ACK of data */
	bool seen, settled, overdue;
	bool spare; /* it is in no comparison */
	u32 due_seq;
	u64 due_us; /* by when due_seq should be acknowledged */
	struct blame blame;
	struct total whole, by_size[RESPONSE_SIZES];
	u64 spent_us[CAUSES];
};

struct {
	__uint(type, BPF_MAP_TYPE_SK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct timed);
} timed_flows SEC(".maps");

/* Sums over like connections, each of which counts once however many responses it had. */
struct cell {
	u64 connections;
	u64 rtt;
	u64 time, time_squares;
	u64 size;
	u64 lossy, loss, loss_squares;
};

struct breakdown {
	u64 connections, time_us;
	u64 shares[CAUSES];
	u64 room, room_squares;
};

struct timings {
	u64 connections, unfinished, diverted;
	struct {
		struct total total;
		u64 buckets[TIME_BUCKETS];
	} responses[RESPONSE_SIZES];
	struct cell by_connection[RTT_BANDS][CONNECTION_SIZES];
	struct cell by_response[RTT_BANDS][RESPONSE_SIZES];
	u64 overdue, spare, proxied;
	u64 multipath, no_memory;
	u64 lately_due, lately_timed;
	u64 spent_us[RESPONSE_SIZES][CAUSES];
	struct breakdown breakdowns[2];
};

/* User space makes the entries; during a change it needs the old and the new. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 2 * MAX_RULES * MAX_TARGETS);
	__type(key, u32);
	__type(value, struct timings);
} arm_timings SEC(".maps");

/* Marks a connection for timing.c, or counts why not. The socket is as the caller's helpers take it. */
static __always_inline bool mark_timed(void *socket, const struct facts *facts, u32 arm, bool spare)
{
	struct timings *timings = bpf_map_lookup_elem(&arm_timings, &arm);
	struct timed *timed = NULL;

	if (!timings)
		return false;
	timings->lately_due += SHARE_SCALE - timings->lately_due / LATELY;
	timings->lately_timed -= timings->lately_timed / LATELY;
	/* Multipath fills the header with its options, and the kernel then skips the callback. */
	if (!facts->multipath)
		timed = bpf_sk_storage_get(&timed_flows, socket, NULL, BPF_SK_STORAGE_GET_F_CREATE);
	if (!timed) {
		ADD(*(facts->multipath ? &timings->multipath : &timings->no_memory), !spare);
		return false;
	}
	if (timed->window_bytes) /* It has selected the policy before. */
		__builtin_memset(timed, 0, sizeof(*timed));
	timed->arm = arm;
	timed->spare = spare;
	timed->window_bytes = facts->window_bytes;
	if (facts->rtt.least_us == facts->rtt.most_us)
		timed->rtt_us = facts->rtt.least_us;
	return true;
}
