/* The tables of what connections have seen: a record for each destination that Careful Resume has
 * observed, and one for each prefix of an algorithm that learns.
 */
#pragma once

#include "../measure/count.h"
#include "flow.h"

struct path {
	u64 bytes; /* carried in one minimum RTT */
	u64 seen_us;
	u64 in_use;
	u32 min_rtt_us;
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 16384);
	__type(key, struct path_key);
	__type(value, struct path);
} paths SEC(".maps");

/* These take the key by value, since Linux 6.1 wants it on the stack. */
static __always_inline void *find_path(struct path_key key)
{
	return bpf_map_lookup_elem(&paths, &key);
}

static __always_inline long save_path(struct path_key key, const void *record)
{
	return bpf_map_update_elem(&paths, &key, record, BPF_ANY);
}

static __always_inline void forget_path(struct path_key key)
{
	bpf_map_delete_elem(&paths, &key);
}

struct prefix; /* prefixes.h */

/* The loader sets the size of both. The record that came first is the first to go, since the kernel's
 * LRU table would evict unseen, and before it is full. To forget a record, clear it where it is.
 */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1024);
	__type(key, struct path_key);
	__type(value, struct prefix);
} prefixes SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_QUEUE);
	__uint(max_entries, 1024);
	__type(value, struct path_key);
} prefix_order SEC(".maps");

/* These two take the key of a destination. */
static __always_inline struct prefix *find_prefix(struct path_key key)
{
	widen_to_prefix(&key);
	return bpf_map_lookup_elem(&prefixes, &key);
}

/* For a prefix that has no record. NULL if memory is short, or another CPU has taken the room. */
static __always_inline struct prefix *add_prefix(struct path_key key, const struct prefix *first)
{
	struct path_key oldest;

	widen_to_prefix(&key);
	if (bpf_map_push_elem(&prefix_order, &key, 0)) {
		if (!bpf_map_pop_elem(&prefix_order, &oldest) &&
		    !bpf_map_delete_elem(&prefixes, &oldest))
			count(0, SLOT_TOTAL_PREFIXES_EVICTED);
		if (bpf_map_push_elem(&prefix_order, &key, 0))
			return NULL;
	}
	bpf_map_update_elem(&prefixes, &key, first, BPF_NOEXIST);
	return bpf_map_lookup_elem(&prefixes, &key);
}

static inline bool path_expired(u64 seen_us, const struct conn *conn, const struct flow *flow)
{
	return minus(conn->now_us, seen_us) > flow->params.resume_lifetime_us;
}

/* A very different RTT means another path. The bounds are RFC 9959's. */
static inline bool same_path(u64 saved_rtt_us, const struct conn *conn)
{
	return 2ull * conn->min_rtt_us > saved_rtt_us && conn->min_rtt_us <= 10 * saved_rtt_us;
}
