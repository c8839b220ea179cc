/* Lets a test call one hook at a time through BPF_PROG_RUN. It is compiled as main.c is, and is no
 * part of the command.
 */
#define REPLAY

#include ALGORITHM_SOURCE

#include "../kernel/hooks.h"

enum hook {
	HOOK_INIT,
	HOOK_RELEASE,
	HOOK_ACKED,
	HOOK_GROW,
	HOOK_SEND,
	HOOK_SSTHRESH,
	HOOK_STATE,
	HOOK_UNDO,
	HOOK_EVENT,
};

struct replay_call {
	struct replayed_socket socket;
	struct ack_sample sample;
	enum hook hook;
	u32 argument; /* the segments acknowledged, the new state or the event */
	u32 result;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 4);
	__type(key, u32);
	__type(value, struct flow);
} replayed_flow SEC(".maps");

static void *replayed_storage(u32 index)
{
	return bpf_map_lookup_elem(&replayed_flow, &index);
}

/* The verifier lets nothing point into a program's context, so the hooks work on a copy. */
static struct replay_call call;

/* These keep the types in the BTF, where the tests read them. */
const struct hot *const hot_type __attribute__((used));
const enum state *const state_type __attribute__((used));
const struct bictcp *const cubic_type __attribute__((used));

static inline u32 call_hook(void)
{
	u64 args[3] = { (u64)&call.socket, call.argument, call.argument };

	switch (call.hook) {
	case HOOK_INIT:
		return ssctl_init(args);
	case HOOK_RELEASE:
		return ssctl_release(args);
	case HOOK_ACKED:
		args[1] = (u64)&call.sample;
		return ssctl_acked(args);
	case HOOK_GROW:
		return ssctl_grow(args);
	case HOOK_SEND:
		return ssctl_send(args);
	case HOOK_SSTHRESH:
		return ssctl_ssthresh(args);
	case HOOK_STATE:
		return ssctl_state(args);
	case HOOK_UNDO:
		return ssctl_undo(args);
	case HOOK_EVENT:
		return ssctl_event(args);
	}
	return 0;
}

SEC("syscall")
int replay(struct replay_call *context)
{
	call = *context;
	call.result = call_hook();
	*context = call;
	return 0;
}

char _license[] SEC("license") = "Dual BSD/GPL";
