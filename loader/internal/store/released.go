package store

import (
	_ "embed"
	"encoding/json"
	"slices"
	"sync"

	"ssctl/internal/linux/layout"
)

// The records of the first two releases name only their maps' fingerprints, and no revision.
// This file has the rest, read from their objects: each schema under its map's name and fingerprint.
//
//go:embed released.json
var releasedJSON []byte

type releases struct {
	FirstBuilds []string                 `json:"first_builds"`
	Schemas     map[string]layout.Schema `json:"schemas"`
}

var released = sync.OnceValue(func() (r releases) {
	_ = json.Unmarshal(releasedJSON, &r) // The tests of the releases would fail.
	return r
})

// completeRelease fills in what a release has left out of its record.
func (r *Record) completeRelease() {
	if r.Revision == 0 && len(r.Parameters) > 0 {
		if r.Revision = 2; slices.Contains(released().FirstBuilds, r.Build) {
			r.Revision = 1
		}
		r.ImpliedRevision = r.Revision
	}
	for name, m := range r.Maps {
		if m.Value.Size == 0 {
			schema := released().Schemas[name+" "+m.Fingerprint]
			m.Key, m.Value = schema.Key, schema.Value
			r.Maps[name] = m
		}
	}
}

// splitReleasedPaths tells apart the two kinds of record that the releases kept in one map.
func splitReleasedPaths(both layout.Map) (paths, prefixes layout.Map, mixed bool) {
	mark, mixed := both.Key.Field("_is_prefix")
	if !mixed {
		return both, prefixes, false
	}
	paths, prefixes = both, both
	paths.Holds = func(key []byte) bool { return mark.Read(key) == 0 }
	prefixes.Holds = func(key []byte) bool { return mark.Read(key) != 0 }
	prefixes.Schema = released().Schemas[PrefixesMap+" "+both.Fingerprint]
	return paths, prefixes, true
}
