/* One congestion control. It is compiled once for each algorithm, which the generator names in
 * ALGORITHM, ALGORITHM_STATE, ALGORITHM_SOURCE and ALGORITHM_HEADER.
 */
#include ALGORITHM_SOURCE

#include "kernel/hooks.h"

/* The loader fills in the name. Without the flag only root could select it. */
SEC(".struct_ops.link")
struct tcp_congestion_ops ops = {
	.flags = TCP_CONG_NON_RESTRICTED,
	.init = ssctl_init,
	.release = ssctl_release,
	.pkts_acked = ssctl_acked,
	.cong_avoid = ssctl_grow,
	.min_tso_segs = ssctl_send,
	.tso_segs = ssctl_burst,
	.ssthresh = ssctl_ssthresh,
	.set_state = ssctl_state,
	.undo_cwnd = ssctl_undo,
	.cwnd_event = ssctl_event,
	.cwnd_event_tx_start = ssctl_tx_start,
#if GROWTH > 2
	.sndbuf_expand = ssctl_sndbuf,
#endif
};

/* Keeps the type in the BTF, where the Go side reads it. */
const struct report *const report_type __attribute__((used));

/* The kernel lets only GPL-compatible programs be a congestion control. */
char _license[] SEC("license") = "Dual BSD/GPL";
