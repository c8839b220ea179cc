/* The tables of what connections have seen: a record for each destination that Careful Resume has
 * observed, and one for each prefix of an algorithm that learns.
 */
#pragma once

#include "../measure/count.h"
#include "../kernel/key.h"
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

static __noinline struct path *find_path(struct sock *sk)
{
	struct path_key key;

	read_path_key(sk, &key);
	return bpf_map_lookup_elem(&paths, &key);
}

static __noinline long save_path(struct sock *sk, const struct path *record)
{
	struct path_key key;

	read_path_key(sk, &key);
	return bpf_map_update_elem(&paths, &key, record, BPF_ANY);
}

static __noinline void forget_path(struct sock *sk)
{
	struct path_key key;

	read_path_key(sk, &key);
	bpf_map_delete_elem(&paths, &key);
}

struct prefix; /* prefixes.h */

/* The loader sets the size of both. The record that came first is the first to go, since the kernel's
 * LRU table would evict unseen, and before it is full. To forget one that is queued, clear it where it is.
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

static __noinline void read_prefix_key(struct sock *sk, struct path_key *key)
{
	read_path_key(sk, key);
	widen_to_prefix(key);
}

static __noinline struct prefix *find_prefix(struct sock *sk)
{
	struct path_key key;

	read_prefix_key(sk, &key);
	return bpf_map_lookup_elem(&prefixes, &key);
}

static __noinline void evict_oldest_prefix(void)
{
	struct path_key oldest;

	if (!bpf_map_pop_elem(&prefix_order, &oldest) && !bpf_map_delete_elem(&prefixes, &oldest))
		count(0, SLOT_TOTAL_PREFIXES_EVICTED);
}

/* NULL if memory is short, or another CPU has taken the room. Only a record that is queued can be evicted,
 * so the caller must queue or remove it.
 */
static __noinline struct prefix *add_prefix(struct sock *sk, const struct prefix *first)
{
	struct path_key key;

	read_prefix_key(sk, &key);
	/* Older kernels leave the upper half of the result unset. */
	if ((int)bpf_map_update_elem(&prefixes, &key, first, BPF_NOEXIST) == -E2BIG) {
		evict_oldest_prefix();
		bpf_map_update_elem(&prefixes, &key, first, BPF_NOEXIST);
	}
	return bpf_map_lookup_elem(&prefixes, &key);
}

static __noinline void queue_prefix(struct sock *sk)
{
	struct path_key key;

	read_prefix_key(sk, &key);
	if (!bpf_map_push_elem(&prefix_order, &key, 0))
		return;
	evict_oldest_prefix();
	if (bpf_map_push_elem(&prefix_order, &key, 0))
		bpf_map_delete_elem(&prefixes, &key);
}

static __noinline void remove_prefix(struct sock *sk)
{
	struct path_key key;

	read_prefix_key(sk, &key);
	bpf_map_delete_elem(&prefixes, &key);
}

static inline bool path_expired(struct sock *sk, const struct flow *flow, u64 seen_us)
{
	return minus(tcp_sk(sk)->tcp_mstamp, seen_us) > flow->params.resume_lifetime_us;
}

/* A very different RTT means another path. The bounds are RFC 9959's. */
static inline bool same_path(u64 saved_rtt_us, u64 min_rtt_us)
{
	return 2 * min_rtt_us > saved_rtt_us && min_rtt_us <= 10 * saved_rtt_us;
}
