// Package config brings a host to the state that a file describes: which congestion controls are
// loaded, with which parameters, under which policy, and which is the default.
//
// [Read], [ReadAll] or [Parse] checks a file, [File.Plan] tells how the host differs from it, and
// [File.Apply] changes the host. Errors that the file causes match [io/fs.ErrInvalid].
package config

import (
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
	controls []control
	policy   *policy
	// theDefault has no name if the file sets none.
	theDefault mention
	warnings   []string
	// fromTry is set if the file stands for a [Trial].
	fromTry bool
}

// owner is who looks after what the file loads.
func (f *File) owner() loader.Owner {
	if f.fromTry {
		return loader.ByTry
	}
	return loader.ByApply
}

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
}

type policy struct {
	mention
	rules   []bpf.Rule
	targets []mention
	// start is where the policy begins, and places are where its rules do.
	start  yamltree.Place
	places []yamltree.Place
}

// Warnings tells of what is legal but probably not meant.
func (f *File) Warnings() []string { return slices.Clone(f.warnings) }

// names returns what the file loads.
func (f *File) names() (names []string) {
	for _, c := range f.controls {
		names = append(names, c.name)
	}
	if f.policy != nil {
		names = append(names, f.policy.name)
	}
	return names
}
