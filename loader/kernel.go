package loader

import (
	"slices"

	"ssctl/bpf"
	"ssctl/loader/internal/code"
	"ssctl/loader/internal/store"
)

// What makes a kernel unfit.
var (
	ErrNoBTF       = code.ErrNoBTF
	ErrNoStructOps = code.ErrNoStructOps
)

// Kernel is what the running kernel offers. Its field NoCubic says why Cubic is false.
type Kernel = code.Features

// Lack is something that a kernel may not offer.
type Lack = code.Lack

// Lacks returns everything that a kernel may not offer.
func Lacks() []Lack { return code.Lacks() }

// ErrNoHandOver means that the kernel lets no congestion control select another.
var ErrNoHandOver = code.ErrNoHandOver

// Lacks returns what the congestion control has to do without on this kernel.
func (r *Registration) Lacks() []Lack { return lacksOf(r.handle) }

func lacksOf(h *store.Handle) []Lack {
	algorithm, _ := h.Record.Definitions()
	values, _ := h.Values()
	return slices.DeleteFunc(Lacks(), func(l Lack) bool { return !h.Record.Lacks(l) || l == code.BBRState && !usesBBR(algorithm, values) })
}

// Probe reads the kernel's types, which needs no privilege. It returns [ErrNoBTF] or
// [ErrNoStructOps] if nothing can be loaded.
func Probe() (Kernel, error) {
	k, err := code.Probe()
	if err != nil {
		return Kernel{}, err
	}
	return k.Features, nil
}

// Verify has the kernel check an algorithm, and leaves nothing registered. Its answers about CUBIC,
// the size of a burst and hand-overs are final, where those of [Probe] are only likely.
func Verify(algorithm *bpf.Algorithm) (Kernel, error) {
	k, err := code.ProbeToLoad()
	if err != nil {
		return Kernel{}, err
	}
	err = k.Try(code.Of(algorithm))
	return k.Features, err
}

// CheckPrivileges names the capabilities that loading needs and this process lacks.
func CheckPrivileges() error { return code.CheckPrivileges() }

func probeAndSweep() (*code.Kernel, error) {
	k, err := code.ProbeToLoad()
	if err != nil {
		return nil, err
	}
	if k.Links {
		return k, nil
	}
	return k, store.Sweep()
}
