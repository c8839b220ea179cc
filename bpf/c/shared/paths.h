/* The table of what connections have seen of their paths. It holds a record for each destination
 * that Careful Resume has observed, and one for each prefix of an algorithm that learns.
 */
#pragma once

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

static inline bool path_expired(u64 seen_us, const struct conn *conn, const struct flow *flow)
{
	return minus(conn->now_us, seen_us) > flow->params.resume_lifetime_us;
}

/* A very different RTT means another path. The bounds are RFC 9959's. */
static inline bool same_path(u64 saved_rtt_us, const struct conn *conn)
{
	return 2ull * conn->min_rtt_us > saved_rtt_us && conn->min_rtt_us <= 10 * saved_rtt_us;
}
