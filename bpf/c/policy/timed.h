/* The connections of a trial, and the sums that are kept of their responses. */
#pragma once

#include "rule.h"

/* For each segment sent, and each change of state. */
#define TIMING_CALLBACKS (BPF_SOCK_OPS_WRITE_HDR_OPT_CB_FLAG | BPF_SOCK_OPS_STATE_CB_FLAG)

/* timings.go has the same numbers and structs, and says what they mean. */
#define RESPONSE_SIZES	 4
#define CONNECTION_SIZES 12
#define RTT_BANDS	 5
#define TIME_BUCKETS	 65
#define LOSS_SCALE	 65536

struct total {
	u64 responses;
	u64 time_us;
	u64 bytes;
	u64 resent_bytes;
};

struct timed {
	u64 began_us; /* 0 between responses */
	u64 began_acked, began_resent;
	u32 end_seq; /* of all that has been written, without a FIN */
	u32 arm;     /* 0 once the connection has closed */
	u32 window_bytes;
	u32 rtt_us; /* 0 until it is known; then it stays */
	bool seen;
	struct total whole, by_size[RESPONSE_SIZES];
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

struct timings {
	u64 connections, unfinished, diverted;
	struct {
		struct total total;
		u64 buckets[TIME_BUCKETS];
	} responses[RESPONSE_SIZES];
	struct cell by_connection[RTT_BANDS][CONNECTION_SIZES];
	struct cell by_response[RTT_BANDS][RESPONSE_SIZES];
};

/* User space makes the entries; during a change it needs the old and the new. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 2 * MAX_RULES * MAX_TARGETS);
	__type(key, u32);
	__type(value, struct timings);
} arm_timings SEC(".maps");
