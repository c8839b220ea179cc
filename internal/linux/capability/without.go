package capability

import (
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

// WithoutNetAdmin calls f on a thread that does not use CAP_NET_ADMIN meanwhile, so that f's
// questions to the network stack load no module.
func WithoutNetAdmin(f func()) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var held [2]unix.CapUserData
	if err := unix.Capget(&header, &held[0]); err != nil {
		return os.NewSyscallError("capget", err)
	}
	if held[0].Effective&(1<<unix.CAP_NET_ADMIN) == 0 {
		f()
		return nil
	}
	fewer := held
	fewer[0].Effective &^= 1 << unix.CAP_NET_ADMIN
	if err := unix.Capset(&header, &fewer[0]); err != nil {
		return os.NewSyscallError("capset", err)
	}
	f()
	return os.NewSyscallError("capset", unix.Capset(&header, &held[0]))
}
