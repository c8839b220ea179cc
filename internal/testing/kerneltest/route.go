package kerneltest

import (
	"context"
	"fmt"
	"net/netip"
	"os/exec"
)

// LockRoute gives connections to an address a congestion control that nothing may change. It acts on
// the calling thread's namespace.
func LockRoute(ctx context.Context, to netip.Addr, device, cc string) error {
	output, err := exec.CommandContext(ctx, "ip", "route", "replace", to.String(), "dev", device, "congctl", "lock", cc).CombinedOutput()
	if err != nil {
		return fmt.Errorf("lock the route: %w: %s", err, output)
	}
	return nil
}
