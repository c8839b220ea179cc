// Package capability tells which privileges the process lacks, before the kernel answers with a bare EPERM.
package capability

import (
	"fmt"
	"io/fs"
	"strings"

	"golang.org/x/sys/unix"
)

// Capability is one of the kernel's.
type Capability struct {
	name string
	// Any one of these bits will do.
	bits uint64
}

// The capabilities that ssctl can need.
var (
	BPF      = Capability{"CAP_BPF", 1<<unix.CAP_BPF | 1<<unix.CAP_SYS_ADMIN}
	Perfmon  = Capability{"CAP_PERFMON", 1<<unix.CAP_PERFMON | 1<<unix.CAP_SYS_ADMIN}
	SysAdmin = Capability{"CAP_SYS_ADMIN", 1 << unix.CAP_SYS_ADMIN}
	NetAdmin = Capability{"CAP_NET_ADMIN", 1<<unix.CAP_NET_ADMIN | 1<<unix.CAP_SYS_ADMIN}
)

// Held reports whether the calling thread has the capability. In doubt it says yes, and
// leaves the decision to the kernel.
func (c Capability) Held() bool {
	var words [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &words[0]); err != nil {
		return true
	}
	return (uint64(words[1].Effective)<<32|uint64(words[0].Effective))&c.bits != 0
}

type missingError struct{ purpose, names string }

func (e missingError) Error() string {
	return fmt.Sprintf("%s needs %s, which this process lacks; repeat the command with sudo, or grant that to the service or container", e.purpose, e.names)
}

func (missingError) Unwrap() error { return fs.ErrPermission }

// Require returns an error that names whichever of the capabilities are missing.
func Require(purpose string, needed ...Capability) error {
	var missing []string
	for _, c := range needed {
		if !c.Held() {
			missing = append(missing, c.name)
		}
	}
	if missing == nil {
		return nil
	}
	return missingError{purpose, strings.Join(missing, " and ")}
}
