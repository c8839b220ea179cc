//go:build vm

package trial

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"ssctl/internal/testing/kerneltest"
)

// Each script hides the host's cgroups in its own way, and then starts a trial of the kernel's own
// congestion controls, which needs no algorithm verified.
//
//vm:once
func TestTryFindsTheRootCgroupWhereNoneIsInSight(t *testing.T) {
	kerneltest.RequireVM(t)
	for name, unshare := range map[string][]string{
		"as under ip netns exec":        {"--net", "--mount"},
		"without the first process too": {"--net", "--mount", "--pid", "--fork", "--mount-proc"},
	} {
		const script = `umount -l /sys; mount -t sysfs sysfs /sys; grep -q cgroup2 /proc/mounts && exit 1
			"$0" try reno --policy "$1" --bpffs "$2"; "$0" status --bpffs "$2"; "$0" try --stop --bpffs "$2"`
		args := slices.Concat(unshare, []string{"sh", "-ec", script, kerneltest.Binary(t), kerneltest.Name(t), kerneltest.BPFFS(t)})
		output, err := exec.CommandContext(t.Context(), "unshare", args...).CombinedOutput()
		if text := string(output); err != nil || !strings.Contains(text, "Trying reno") || strings.Contains(text, "timed only") || strings.Contains(text, "Problems") {
			t.Errorf("%s: %v\n%s", name, err, text)
		}
	}
}
