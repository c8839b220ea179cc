package doctor

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/linux/tcpcc"
	"ssctl/loader"
)

var (
	errUnfit        = errors.New("not checked, since the kernel is unfit")
	errUnprivileged = errors.New("not checked, for lack of privileges")
)

// machine carries what one check learnt of the kernel to the next.
type machine struct {
	kernel loader.Kernel
	fit    bool
}

func (m *machine) features() (finding, error) {
	var name unix.Utsname
	if err := unix.Uname(&name); err != nil {
		return finding{}, err
	}
	kernel, err := loader.Probe()
	m.kernel, m.fit = kernel, err == nil
	return judgeKernel(unix.ByteSliceToString(name.Release[:]), kernel, err), nil
}

func judgeKernel(release string, kernel loader.Kernel, probeErr error) finding {
	if probeErr != nil {
		return fromError(Failure, probeErr)
	}
	detail := "Linux " + release + " has BTF and struct_ops"
	if !kernel.Links {
		return finding{Note, detail + " but no links, so a congestion control is missing for a moment during its upgrade", "Linux 6.4 and later swap it in one step"}
	}
	return fine(detail + ", with links")
}

func privileges() (finding, error) {
	if err := loader.CheckPrivileges(); err != nil {
		return fromError(Failure, err), nil
	}
	if err := tcpcc.CheckWritable(); err != nil {
		return fromError(Warning, err), nil
	}
	return fine("this process can load an algorithm and change the default"), nil
}

// verifier finds what no probe shows: a security module, a system call filter, a vendor's change.
func (m *machine) verifier() (finding, error) {
	if !m.fit {
		return finding{}, errUnfit
	}
	if loader.CheckPrivileges() != nil {
		return finding{}, errUnprivileged
	}
	var accepted []string
	for _, algorithm := range bpf.Algorithms() {
		kernel, err := loader.Verify(algorithm)
		if err != nil {
			return finding{
				Failure, fmt.Sprintf("the kernel refuses %s: %v", algorithm.Name, err),
				fmt.Sprintf("'ssctl load %s --verbose' shows more", algorithm.Name),
			}, nil
		}
		m.kernel, accepted = kernel, append(accepted, algorithm.Name)
	}
	return fine("the kernel accepts " + strings.Join(accepted, ", ")), nil
}

func (m *machine) cubic() (finding, error) {
	switch {
	case !m.fit:
		return finding{}, errUnfit
	case m.kernel.Cubic:
		return fine("flows go on as the kernel's CUBIC after start-up"), nil
	default:
		reason, remedy, _ := strings.Cut(m.kernel.NoCubic, "; ")
		return finding{Warning, "flows go on as Reno after start-up, because " + reason, remedy}, nil
	}
}

func (m *machine) pacing() (finding, error) {
	if !m.fit {
		return finding{}, errUnfit
	}
	if reason, remedy, lacking := strings.Cut(m.kernel.NoPacing(), "; "); lacking {
		return finding{Warning, reason, remedy}, nil
	}
	hook := "min_tso_segs"
	if m.kernel.Autosize {
		hook = "tso_segs with tcp_tso_autosize"
	} else if slices.Contains(m.kernel.Hooks, "tso_segs") {
		hook = "tso_segs alone"
	}
	return fine("an algorithm can pace and steer a recovery, through " + hook), nil
}

func (m *machine) handOver() (finding, error) {
	switch {
	case !m.fit:
		return finding{}, errUnfit
	case m.kernel.NoHandOver:
		return fromError(Warning, loader.ErrNoHandOver), nil
	case loader.CheckPrivileges() != nil:
		return finding{}, errUnprivileged
	default:
		return fine("a policy can choose a connection's congestion control, and a flow can go on under BBR"), nil
	}
}
