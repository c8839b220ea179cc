package maps

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
)

// Paths is the table of what connections have seen: Careful Resume's records of destinations, and
// the records of prefixes that an algorithm learns.
type Paths struct {
	paths *ebpf.Map
}

// NewPaths reads a paths map.
//
// Deprecated: This is the loader's means of making what a [ssctl/loader.Registration] hands out.
func NewPaths(paths *ebpf.Map) *Paths { return &Paths{paths} }

// List returns Careful Resume's records by destination, expired ones included. Their age is [Now] less Seen.
func (p *Paths) List() ([]bpf.Path, error) {
	paths, err := listRecords(p, false, bpf.DecodePath)
	slices.SortFunc(paths, func(a, b bpf.Path) int {
		return cmp.Or(a.Destination.Compare(b.Destination), cmp.Compare(a.NamespaceCookie, b.NamespaceCookie))
	})
	return paths, err
}

// Prefixes is [Paths.List] for the records of prefixes.
func (p *Paths) Prefixes() ([]bpf.Prefix, error) {
	prefixes, err := listRecords(p, true, bpf.DecodePrefix)
	slices.SortFunc(prefixes, func(a, b bpf.Prefix) int {
		return cmp.Or(a.Prefix.Compare(b.Prefix), cmp.Compare(a.NamespaceCookie, b.NamespaceCookie))
	})
	return prefixes, err
}

// Flush forgets Careful Resume's records, and returns how many there were.
func (p *Paths) Flush() (int, error) { return p.flush(false) }

// FlushPrefixes is [Paths.Flush] for the records of prefixes.
func (p *Paths) FlushPrefixes() (int, error) { return p.flush(true) }

func (p *Paths) keys(ofPrefixes bool) ([][]byte, error) {
	keys, err := keysOf(p.paths)
	return slices.DeleteFunc(keys, func(key []byte) bool { return bpf.IsPrefixKey(key) != ofPrefixes }), err
}

func listRecords[R bpf.Path | bpf.Prefix](p *Paths, ofPrefixes bool, decode func(key, value []byte) (R, error)) ([]R, error) {
	keys, err := p.keys(ofPrefixes)
	if err != nil {
		return nil, fmt.Errorf("list the saved paths: %w", err)
	}
	records := make([]R, 0, len(keys))
	for _, key := range keys {
		value, err := p.paths.LookupBytes(key)
		if err != nil {
			return nil, fmt.Errorf("list the saved paths: %w", err)
		}
		if value == nil {
			continue // evicted meanwhile
		}
		record, err := decode(key, value)
		if err != nil {
			return nil, err
		}
		records = append(records, record)
	}
	return records, nil
}

func (p *Paths) flush(ofPrefixes bool) (int, error) {
	keys, err := p.keys(ofPrefixes)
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
