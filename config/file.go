// Package config brings a host to the state that a file describes: which congestion controls are
// loaded, with which parameters, under which policy, and which is the default.
//
// [Read], [ReadAll] or [Parse] checks a file, [File.Plan] tells how the host differs from it, and
// [File.Apply] changes the host. Errors that the file causes match [io/fs.ErrInvalid].
package config

import (
	"cmp"
	"slices"

	"ssctl/bpf"
	"ssctl/internal/text/yamltree"
	"ssctl/loader"
)

// MaxBytes is the size of the largest file.
const MaxBytes = 100_000

const (
	maxControls       = 64
	defaultPolicyName = "auto"
)

// File is a configuration that is right in itself. The zero value wants nothing.
type File struct {
	goal
	warnings []string
	// sources are the files that were read.
	sources []string
}

// goal is the state that a file or a trial wants of a host.
type goal struct {
	controls []control
	policy   *policy
	// theDefault has no name if none is wanted.
	theDefault mention
	// by is empty for a file.
	by loader.Owner
}

// owner is who looks after what the goal loads.
func (g *goal) owner() loader.Owner { return cmp.Or(g.by, loader.ByApply) }

// mention is a congestion control's name, and where it stands.
type mention struct {
	name  string
	place yamltree.Place
}

// control is one entry of congestion_controls.
type control struct {
	mention
	algorithm *bpf.Algorithm
	values    bpf.Values
	tables    bpf.Tables
}

type policy struct {
	mention
	rules   []bpf.Rule
	targets []mention
	// start is where the policy begins, and places are where its rules do.
	start  yamltree.Place
	places []yamltree.Place
	// needsTiming is as in [loader.PolicyOptions].
	needsTiming bool
}

// Warnings tells of what is legal but probably not meant.
func (f *File) Warnings() []string { return slices.Clone(f.warnings) }

// names returns what the goal loads.
func (g *goal) names() (names []string) {
	for _, c := range g.controls {
		names = append(names, c.name)
	}
	if g.policy != nil {
		names = append(names, g.policy.name)
	}
	return names
}
