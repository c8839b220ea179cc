// Package hosttest gives the tests of ssctl's readers something to read: loaded names in a private
// BPF file system, and flows whose fate is known.
package hosttest

import (
	"context"
	"testing"
	"time"

	"ssctl/bpf"
	"ssctl/internal/kerneltest"
	"ssctl/internal/poll"
	"ssctl/loader"
	"ssctl/maps"
)

// Patience bounds every wait. It is long, because a loaded machine must not fail a test.
const Patience = time.Minute

// Host is a BPF file system and a network namespace that last as long as a test.
type Host struct {
	loader.Host
	NS *kerneltest.NetNS
	tb testing.TB
}

// New makes a host with nothing loaded.
func New(tb testing.TB) *Host {
	tb.Helper()
	h := &Host{NS: kerneltest.NewNetNS(tb), Host: loader.Host{BPFFS: kerneltest.BPFFS(tb)}, tb: tb}
	tb.Cleanup(h.UnloadAll)
	return h
}

// Must is for steps that are not under test. A panic still runs the clean-ups.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Check ends the test on an error.
func Check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// Await ends the test unless the condition comes to hold.
func Await(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	if err := poll.Until(tb.Context(), Patience, func() (bool, error) { return holds(), nil }); err != nil {
		tb.Fatalf("waiting for %s: %v", what, err)
	}
}

// Change runs a session inside the namespace, so that no default of the machine is touched.
func (h *Host) Change(change func(*loader.Session) error) {
	h.tb.Helper()
	var err error
	h.NS.Do(h.tb, func() { err = h.Update(context.WithoutCancel(h.tb.Context()), change) })
	Check(h.tb, err)
}

// Load loads an algorithm under a new name, which it returns.
func (h *Host) Load(algorithm string, set ...string) string {
	h.tb.Helper()
	name := kerneltest.Name(h.tb)
	h.LoadAs(name, algorithm, set...)
	return name
}

// LoadAs loads an algorithm, in place of whichever had the name.
func (h *Host) LoadAs(name, algorithm string, set ...string) {
	h.tb.Helper()
	h.Change(func(s *loader.Session) error {
		_, err := s.Load(Must(bpf.Find(algorithm)), loader.Options{Name: name, Set: set, Replace: true})
		return err
	})
}

// LoadPolicy loads a policy.
func (h *Host) LoadPolicy(name string, rules ...bpf.Rule) {
	h.tb.Helper()
	h.Change(func(s *loader.Session) error {
		_, err := s.LoadPolicy(rules, loader.PolicyOptions{Name: name})
		return err
	})
}

// Unload unloads a name.
func (h *Host) Unload(name string) {
	h.tb.Helper()
	h.Change(func(s *loader.Session) error {
		_, err := s.Unload(name)
		return err
	})
}

// UnloadAll unloads every name of this host.
func (h *Host) UnloadAll() {
	h.tb.Helper()
	h.Change(func(s *loader.Session) error {
		_, err := s.UnloadAll()
		return err
	})
}

// Counts reads a name's counters.
func (h *Host) Counts(name string) maps.Counts {
	r := Must(h.Open(name))
	defer r.Close()
	return Must(r.Counts())
}
