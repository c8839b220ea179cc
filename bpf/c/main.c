/* One congestion control. It is compiled once for each algorithm, which the generator names in
 * ALGORITHM, ALGORITHM_STATE, ALGORITHM_SOURCE and ALGORITHM_HEADER.
 */
#include ALGORITHM_SOURCE

#include "kernel/hooks.h"
#include "shared/replay.h"

/* Keeps the type in the BTF, where the Go side reads it. */
const struct report *const report_type __attribute__((used));

/* The kernel lets only GPL-compatible programs be a congestion control. */
char _license[] SEC("license") = "Dual BSD/GPL";
