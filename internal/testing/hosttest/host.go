// Package hosttest gives the tests of ssctl's readers something to read: congestion controls in a private
// BPF file system, and flows whose fate is known.
package hosttest

import (
	"context"
	"testing"

	"ssctl/bpf"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
	"ssctl/maps"
)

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

// Change runs a session inside the namespace, so that no default of the machine is touched.
func (h *Host) Change(change func(*loader.Session) error) {
	h.tb.Helper()
	var err error
	h.NS.Do(h.tb, func() { err = h.Update(context.WithoutCancel(h.tb.Context()), change) })
	must.OK(h.tb, err)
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
		_, err := s.Load(must.Get(bpf.Find(algorithm)), loader.Options{Name: name, Set: set, Replace: true})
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

// Unload unloads a congestion control.
func (h *Host) Unload(name string) {
	h.tb.Helper()
	h.Change(func(s *loader.Session) error {
		_, err := s.Unload(name)
		return err
	})
}

// UnloadAll unloads everything on this host.
func (h *Host) UnloadAll() {
	h.tb.Helper()
	var err error
	h.NS.Do(h.tb, func() { _, err = h.Host.Unload(context.WithoutCancel(h.tb.Context())) })
	must.OK(h.tb, err)
}

// Counts reads a congestion control's counters.
func (h *Host) Counts(name string) maps.Counts {
	r := must.Get(h.Open(name))
	defer r.Close()
	return must.Get(r.Counts())
}
