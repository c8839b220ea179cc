package main

import (
	"regexp"
	"slices"
	"strings"

	"ssctl/test/vm/internal/machine"
)

// guest is one boot of one kernel, and what runs in it.
type guest struct {
	kernel      machine.Kernel
	virtualTime bool
	jobs        []job // none when the guest runs the user's command
}

// job is one run of a package's test binary.
type job struct {
	pkg        *testPackage
	tests      []string
	benchmarks []string
}

func (g guest) String() string {
	if g.virtualTime {
		return g.kernel.Name + " virtual"
	}
	return g.kernel.Name
}

// plan gives each kernel up to two guests, one for each kind of clock. The last
// kernel has the most to do, so its guests come first.
func plan(o options, kernels []machine.Kernel, packages []*testPackage) []guest {
	var guests []guest
	for i, kernel := range slices.Backward(kernels) {
		if o.command != "" {
			guests = append(guests, guest{kernel: kernel, virtualTime: o.virtualTime})
			continue
		}
		for _, virtualTime := range []bool{false, true} {
			g := guest{kernel: kernel, virtualTime: virtualTime}
			belongs := func(f testFunc) bool {
				return (f.virtualTime || o.virtualTime) == virtualTime && (!f.once || i == len(kernels)-1)
			}
			for _, pkg := range packages {
				if j := o.choose(pkg, belongs); len(j.tests)+len(j.benchmarks) > 0 {
					g.jobs = append(g.jobs, j)
				}
			}
			leftOut := o.onlyVirtual
			if virtualTime {
				leftOut = slices.Contains(o.noVirtual, kernel.Name)
			}
			if len(g.jobs) > 0 && !leftOut {
				guests = append(guests, g)
			}
		}
	}
	return guests
}

func (o options) choose(pkg *testPackage, belongs func(testFunc) bool) job {
	run, _ := topLevel(o.run) // both were validated
	bench, _ := topLevel(o.bench)
	wantTests := o.run != "" || o.bench == ""
	j := job{pkg: pkg}
	for _, f := range pkg.funcs {
		switch {
		case !belongs(f):
		case strings.HasPrefix(f.name, "Benchmark"):
			if o.bench != "" && bench.MatchString(f.name) {
				j.benchmarks = append(j.benchmarks, f.name)
			}
		case wantTests && (f.inVM || o.all) && run.MatchString(f.name):
			j.tests = append(j.tests, f.name)
		}
	}
	return j
}

// topLevel compiles the part of a -run pattern that names functions.
func topLevel(pattern string) (*regexp.Regexp, error) {
	top, _, _ := strings.Cut(pattern, "/")
	return regexp.Compile(top)
}

// exactly matches these functions, and the subtests that the user's pattern does.
func exactly(names []string, userPattern string) string {
	pattern := "^(" + strings.Join(names, "|") + ")$"
	if _, subtests, ok := strings.Cut(userPattern, "/"); ok {
		pattern += "/" + subtests
	}
	return pattern
}
