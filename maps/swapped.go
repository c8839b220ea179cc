// Package maps gives typed access to the maps of a loaded algorithm: its parameters, counters,
// events and saved paths. Package loader hands out the values; they borrow its descriptors.
package maps

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/cilium/ebpf"

	"ssctl/internal/linux/structops"
)

// InnerMaps keeps inner maps within reach. The kernel names an inner map only by its id, and opening
// a map by id takes CAP_SYS_ADMIN.
type InnerMaps interface {
	Put(id ebpf.MapID, inner *ebpf.Map) error
	// Get returns a descriptor that the caller closes, or [fs.ErrNotExist].
	Get(id ebpf.MapID) (*ebpf.Map, error)
	Drop(id ebpf.MapID) error
}

// Shelf is an earlier name.
//
// Deprecated: Use [InnerMaps].
type Shelf = InnerMaps

// Swapped is an array that holds one other map, which is only ever replaced as a whole. So a
// program sees all of a change or none of it.
//
// Deprecated: This is the loader's means of making what a [ssctl/loader.Registration] hands out.
type Swapped struct {
	Outer *ebpf.Map
	// Shelf keeps the inner map.
	Shelf InnerMaps
}

// ID returns the id of the inner map, or [ebpf.ErrKeyNotExist] if there is none.
func (s Swapped) ID() (ebpf.MapID, error) {
	var id uint32
	err := s.Outer.Lookup(uint32(0), &id)
	return ebpf.MapID(id), err
}

// Current opens the inner map. The caller closes it.
func (s Swapped) Current() (*ebpf.Map, error) {
	id, err := s.ID()
	for err == nil {
		inner, missing := s.Shelf.Get(id)
		if !errors.Is(missing, fs.ErrNotExist) {
			return inner, missing
		}
		sought := id
		if id, err = s.ID(); err == nil && id == sought {
			return nil, missing // and not because a writer came between
		}
	}
	return nil, err
}

// replaceFrozen swaps in a new map that nobody can change afterwards.
func (s Swapped) replaceFrozen(spec *ebpf.MapSpec) error {
	inner, err := ebpf.NewMap(spec)
	if err != nil {
		return err
	}
	defer inner.Close()
	if err := inner.Freeze(); err != nil {
		return err
	}
	return s.Replace(inner)
}

// Replace swaps in another inner map, which the caller still closes. Writers must take turns.
func (s Swapped) Replace(inner *ebpf.Map) error {
	id, err := structops.ID(inner)
	if err != nil {
		return err
	}
	old, err := s.ID()
	if err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
		return err
	}
	if err := s.Shelf.Put(id, inner); err != nil {
		return err
	}
	if err := s.Outer.Put(uint32(0), inner); err != nil {
		return errors.Join(fmt.Errorf("swap the inner map: %w", err), s.Shelf.Drop(id))
	}
	if old == 0 {
		return nil
	}
	return s.Shelf.Drop(old)
}
