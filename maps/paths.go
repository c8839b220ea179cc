package maps

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
)

// Paths are the records that Careful Resume has saved.
type Paths struct {
	paths *ebpf.Map
}

// NewPaths reads a paths map.
//
// Deprecated: This is the loader's means of making what a [ssctl/loader.Registration] hands out.
func NewPaths(paths *ebpf.Map) *Paths { return &Paths{paths} }

// List returns the records by destination, expired ones included. Their age is [Now] less Seen.
func (p *Paths) List() ([]bpf.Path, error) {
	keys, err := keysOf(p.paths)
	if err != nil {
		return nil, fmt.Errorf("list the saved paths: %w", err)
	}
	paths := make([]bpf.Path, 0, len(keys))
	for _, key := range keys {
		value, err := p.paths.LookupBytes(key)
		if err != nil {
			return nil, fmt.Errorf("list the saved paths: %w", err)
		}
		if value == nil {
			continue // evicted meanwhile
		}
		path, err := bpf.DecodePath(key, value)
		if err != nil {
			return nil, err
		}
		paths = append(paths, path)
	}
	slices.SortFunc(paths, func(a, b bpf.Path) int {
		return cmp.Or(a.Destination.Compare(b.Destination), cmp.Compare(a.NamespaceCookie, b.NamespaceCookie))
	})
	return paths, nil
}

// Flush forgets every record, and returns how many there were.
func (p *Paths) Flush() (int, error) {
	keys, err := keysOf(p.paths)
	if err != nil {
		return 0, fmt.Errorf("flush the saved paths: %w", err)
	}
	flushed := 0
	for _, key := range keys {
		if err := p.paths.Delete(key); err == nil {
			flushed++
		} else if !errors.Is(err, ebpf.ErrKeyNotExist) {
			return flushed, fmt.Errorf("flush the saved paths: %w", err)
		}
	}
	return flushed, nil
}
