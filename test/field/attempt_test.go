package field_test

import (
	"flag"
	"fmt"
	"maps"
	"math"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"ssctl/bpf"
	"ssctl/internal/testing/kerneltest"
)

const (
	ms = time.Millisecond
	// patience is how long anything may take before it counts as stalled.
	patience = 30 * time.Second
)

// attempt is one go at a test. A failure ends it by a panic, so that it can be set aside if the machine
// disturbed it.
type attempt struct {
	*testing.T
	cleanups    []func()
	disturbance float64 // the most of its links
}

func (a *attempt) cleanup(f func()) { a.cleanups = append(a.cleanups, f) }

func (a *attempt) want(ok bool, format string, args ...any) {
	if !ok {
		panic(expectation(fmt.Sprintf(format, args...)))
	}
}

type expectation string

func (a *attempt) wantNear(what string, got, want, tolerance float64) {
	a.Logf("%s: %.4g, against %.4g", what, got, want)
	a.want(math.Abs(got-want) <= tolerance*want, "%s is %.4g; want %.4g within %.0f %%", what, got, want, 100*tolerance)
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func get[T any](value T, err error) T {
	check(err)
	return value
}

func failureOf(f func()) (failure string) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case expectation:
			failure = string(cause) + "\n"
		default:
			failure = fmt.Sprintf("%v\n%s", cause, debug.Stack())
		}
	}()
	f()
	return ""
}

// try runs a test that has one case.
func try(t *testing.T, test func(*attempt)) {
	t.Helper()
	begin(t)
	persist(t, test)
}

func begin(t *testing.T) {
	kerneltest.Require(t)
	if !kerneltest.InVM() {
		t.Parallel()
	}
}

func persist(t *testing.T, test func(*attempt)) {
	t.Helper()
	attempts := mostAttempts
	if virtualTime() { // which nothing can disturb
		attempts = 1
		collectEarly()
	}
	result := leastDisturbed(attempts, func() outcome {
		a := &attempt{T: t}
		failure := failureOf(func() { test(a) })
		for _, cleanup := range slices.Backward(a.cleanups) {
			failure += failureOf(cleanup)
		}
		if a.disturbance > 1 {
			t.Logf("the emulator was late by %.1f times what is tolerable. %s", a.disturbance, failure)
		}
		return outcome{a.disturbance, failure}
	})
	if result.failure != "" {
		t.Fatal(result.failure)
	}
}

// atOnce bounds the cases under way. They mostly wait, so there can be more than there are CPUs.
var atOnce = make(chan struct{}, 24)

// each tries a test for every case, side by side unless in the VM.
func each(t *testing.T, cases []string, test func(a *attempt, name string)) {
	begin(t)
	runCases(t, cases, test)
}

func runCases(t *testing.T, cases []string, test func(a *attempt, name string)) {
	var group sync.WaitGroup
	for _, name := range cases {
		atOnce <- struct{}{}
		group.Go(func() {
			defer func() { <-atOnce }()
			t.Run(name, func(t *testing.T) { persist(t, func(a *attempt) { test(a, name) }) })
		})
		if kerneltest.InVM() {
			group.Wait()
		}
	}
	group.Wait()
}

var everyAlgorithm = flag.Bool("every-algorithm", false, "in the VM too, run each case with the whole catalogue, and with more values")

// algorithms returns the catalogue's names. Only the shared layer meets the kernel, so the slow VM makes
// do with those that ask the most of it.
func algorithms() (names []string) {
	for _, algorithm := range bpf.Algorithms() {
		if !kerneltest.InVM() || *everyAlgorithm || algorithm.Growth > 2 {
			names = append(names, algorithm.Name)
		}
	}
	return names
}

func keys[V any](cases map[string]V) []string { return slices.Sorted(maps.Keys(cases)) }

// pairs crosses the algorithms with variants, for [split] to take apart.
func pairs(variants ...string) []string { return crossed(algorithms(), variants) }

func split(pair string) (name, variant string) {
	name, variant, _ = strings.Cut(pair, "/")
	return name, variant
}

func crossed(firsts, seconds []string) (cases []string) {
	for _, first := range firsts {
		for _, second := range seconds {
			cases = append(cases, first+"/"+second)
		}
	}
	return cases
}

// widely chooses between what every run can afford and what the soak run adds to it.
func widely[T any](always, inSoak T) T {
	if *everyAlgorithm {
		return inSoak
	}
	return always
}
