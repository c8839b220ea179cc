// Package kerneltest helps tests that need a real kernel share a machine
// safely: unique names, private pins, private networks, and a clear failure
// when a test runs in the wrong place. docs/testing.md describes the places.
package kerneltest

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/features"
)

// The environment through which the test runners speak to the tests.
const (
	// EnvStrict, when set, makes an unfit machine a failure instead of a skip.
	EnvStrict = "SSCTL_TEST_STRICT"
	// EnvVM is set inside the VM, to RealTime or VirtualTime.
	EnvVM = "SSCTL_TEST_VM"
	// EnvBinary is the path of an ssctl that is already built.
	EnvBinary = "SSCTL_TEST_BINARY"
)

// The values of EnvVM.
const (
	RealTime    = "real-time"
	VirtualTime = "virtual-time"
)

var machineIsFit = sync.OnceValue(func() error {
	if os.Geteuid() != 0 {
		return errors.New("this test needs root")
	}
	if _, err := os.Stat("/sys/kernel/btf/vmlinux"); err != nil {
		return fmt.Errorf("this test needs a kernel with BTF: %w", err)
	}
	if err := features.HaveProgramType(ebpf.StructOps); err != nil {
		return fmt.Errorf("this test needs a kernel with struct_ops: %w", err)
	}
	return nil
})

// Require skips the test unless it runs as root on a kernel with struct_ops.
// In CI and under "make test" it fails the test instead.
func Require(tb testing.TB) {
	tb.Helper()
	err := machineIsFit()
	if err == nil {
		return
	}
	if os.Getenv(EnvStrict) != "" || os.Getenv("CI") != "" {
		tb.Fatal(err)
	}
	tb.Skip(err)
}

// InVM reports whether the test runs in a throwaway VM.
func InVM() bool { return os.Getenv(EnvVM) != "" }

// RequireVM guards a test that changes the whole machine. The test belongs in
// a file with the build tag "vm".
func RequireVM(tb testing.TB) {
	tb.Helper()
	if !InVM() {
		tb.Fatal("this test changes the whole machine; run it with: go run ./test/vm PACKAGE")
	}
	Require(tb)
}

// RequireVirtualTime guards a test that asserts on timing. The test belongs in
// a file with the build tag "vm", under a "//vm:virtualtime" line.
func RequireVirtualTime(tb testing.TB) {
	tb.Helper()
	if os.Getenv(EnvVM) != VirtualTime {
		tb.Fatal("this test asserts on timing; mark it //vm:virtualtime and run it with: go run ./test/vm PACKAGE")
	}
	Require(tb)
}
