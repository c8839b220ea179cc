package loader

import (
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

// Probe reads the kernel's types, which needs no privilege. It returns [ErrNoBTF] or
// [ErrNoStructOps] if nothing can be loaded.
func Probe() (Kernel, error) {
	k, err := code.Probe()
	if err != nil {
		return Kernel{}, err
	}
	return k.Features, nil
}

// Verify has the kernel check an algorithm, and registers nothing. Its answer about CUBIC is
// final, where that of [Probe] is only likely.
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
