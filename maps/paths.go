package maps

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
	"ssctl/internal/linux/layout"
)

// Paths is what connections have seen: Careful Resume's records of destinations, and the records
// of prefixes that an algorithm learns.
type Paths struct{ source Source }

// PathsIn is the loader's means of making what a [ssctl/loader.Registration] hands out.
func PathsIn(source Source) *Paths { return &Paths{source} }

// NewPaths reads a paths map, which has no prefixes.
//
// Deprecated: This is the loader's means of making what a [ssctl/loader.Registration] hands out.
func NewPaths(paths *ebpf.Map) *Paths {
	return &Paths{todays{map[string]*ebpf.Map{"paths": paths}, tableSchemas}}
}

// tableSchemas are the same for every algorithm.
func tableSchemas() (map[string]layout.Schema, error) { return bpf.Algorithms()[0].Schemas() }

// List returns Careful Resume's records by destination, expired ones included. Their age is [Now] less Seen.
func (p *Paths) List() ([]bpf.Path, error) {
	paths, err := listRecords(p, "paths", bpf.DecodePath)
	slices.SortFunc(paths, func(a, b bpf.Path) int {
		return cmp.Or(a.Destination.Compare(b.Destination), cmp.Compare(a.NamespaceCookie, b.NamespaceCookie), cmp.Compare(a.Device, b.Device))
	})
	return paths, err
}

// Prefixes is [Paths.List] for the records of prefixes.
func (p *Paths) Prefixes() ([]bpf.Prefix, error) {
	prefixes, err := listRecords(p, "prefixes", bpf.DecodePrefix)
	slices.SortFunc(prefixes, func(a, b bpf.Prefix) int {
		return cmp.Or(a.Prefix.Compare(b.Prefix), cmp.Compare(a.NamespaceCookie, b.NamespaceCookie), cmp.Compare(a.Device, b.Device))
	})
	return prefixes, err
}

// listRecords reads the loaded code's table. It began as a copy of those that older code still uses.
func listRecords[R bpf.Path | bpf.Prefix](p *Paths, name string, decode func(key, value []byte) (R, error)) ([]R, error) {
	records := []R{}
	schemas, schemasErr := tableSchemas()
	tables, err := p.source.Generations(name)
	if err = cmp.Or(schemasErr, err); err == nil && len(tables) > 0 {
		err = tables[0].Each(schemas[name], func(key, value []byte) error {
			record, err := decode(key, value)
			records = append(records, record)
			return err
		})
	}
	if err != nil {
		return nil, fmt.Errorf("list the saved %s: %w", name, err)
	}
	return records, nil
}

// Flush forgets Careful Resume's records, and returns how many there were.
func (p *Paths) Flush() (int, error) { return p.flush("paths") }

// FlushPrefixes is [Paths.Flush] for the records of prefixes.
func (p *Paths) FlushPrefixes() (int, error) {
	// First, since a record whose key is not in the queue would never be evicted.
	queues, err := p.source.Generations("prefix_order")
	for _, queue := range queues {
		key := make([]byte, queue.ValueSize())
		for range queue.MaxEntries() {
			if queue.LookupAndDelete(nil, &key) != nil {
				break
			}
		}
	}
	if err != nil {
		return 0, err
	}
	return p.flush("prefixes")
}

// flush empties the tables of older code too, and counts what a list would have shown.
func (p *Paths) flush(name string) (flushed int, err error) {
	tables, err := p.source.Generations(name)
	for i, table := range tables {
		keys, keysErr := table.Keys()
		err = cmp.Or(err, keysErr)
		for _, key := range keys {
			if deleteErr := table.Delete(key); deleteErr == nil && i == 0 {
				flushed++
			} else if !errors.Is(deleteErr, ebpf.ErrKeyNotExist) {
				err = cmp.Or(err, deleteErr)
			}
		}
	}
	if err != nil {
		return flushed, fmt.Errorf("flush the saved %s: %w", name, err)
	}
	return flushed, nil
}
