package maps

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"ssctl/internal/linux/layout"
	"ssctl/internal/poll"
)

// Source is the loader's means of making what a [ssctl/loader.Registration] hands out.
type Source interface {
	// Generations returns the loaded code's map of this name, if it has one, and then those of
	// other layouts that earlier code has used. Their fields have today's names.
	Generations(name string) ([]layout.Map, error)
}

// todays is a [Source] of maps in this binary's layouts.
type todays struct {
	maps    map[string]*ebpf.Map
	schemas func() (map[string]layout.Schema, error)
}

func (t todays) Generations(name string) ([]layout.Map, error) {
	schemas, err := t.schemas()
	if t.maps[name] == nil || err != nil {
		return nil, err
	}
	return []layout.Map{{Map: t.maps[name], Schema: schemas[name]}}, nil
}

// sums is every generation of a per-CPU map. Old code goes on counting in its own, so nothing is
// copied at an upgrade: a reader adds them all up, by the names of their fields.
type sums struct {
	generations []layout.Map
	conversions []layout.Conversion
	into        layout.Layout
}

func newSums(into layout.Layout, generations []layout.Map) sums {
	s := sums{generations: generations, into: into}
	for _, m := range generations {
		s.conversions = append(s.conversions, layout.Convert(m.Value, into))
	}
	return s
}

// read returns nil if no generation has the key.
func (s sums) read(key uint32) (sum []byte, err error) {
	for i, m := range s.generations {
		if int(m.ValueSize()) != m.Value.Size {
			return nil, fmt.Errorf("a value has %d bytes, not %d", m.ValueSize(), m.Value.Size)
		}
		perCPU, err := m.LookupBytes(key)
		if err != nil {
			return nil, err
		}
		for value := range slices.Chunk(perCPU, (m.Value.Size+7)&^7) {
			if sum == nil {
				sum = make([]byte, s.into.Size)
			}
			s.conversions[i].Add(sum, value)
		}
	}
	return sum, nil
}

// readSum is [sums.read] into a Go type with today's layout.
func readSum[T any](s sums, key uint32) (*T, error) {
	raw, err := s.read(key)
	if raw == nil {
		return nil, err
	}
	var sum T
	if size := binary.Size(sum); size != len(raw) {
		return nil, fmt.Errorf("%T has %d bytes, and the programs count in %d", sum, size, len(raw))
	}
	_, err = binary.Decode(raw, binary.NativeEndian, &sum)
	return &sum, err
}

// keys returns those of a hash map, in ascending order.
func (s sums) keys() (all []uint32, err error) {
	for _, m := range s.generations {
		keys, err := m.Keys()
		if err != nil {
			return nil, err
		}
		for _, key := range keys {
			all = append(all, binary.NativeEndian.Uint32(key))
		}
	}
	slices.Sort(all)
	return slices.Compact(all), nil
}

// add makes an entry wherever new connections may count, unless it exists. The kernel takes the
// memory from a small reserve that it refills in the background, so a refusal may last only a moment.
func (s sums) add(key uint32) (err error) {
	const refill = 5 * time.Second
	for _, m := range s.generations {
		if m.Idle {
			continue
		}
		_ = poll.Until(context.Background(), refill, func() (bool, error) {
			err = m.Update(key, [][]byte{make([]byte, m.ValueSize())}, ebpf.UpdateNoExist)
			return !errors.Is(err, unix.ENOMEM), nil
		})
		if err != nil && !errors.Is(err, ebpf.ErrKeyExist) {
			return err
		}
	}
	return nil
}

func (s sums) remove(key uint32) error {
	for _, m := range s.generations {
		if err := m.Delete(key); err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
			return err
		}
	}
	return nil
}

func (s sums) keepOnly(kept []uint32) error {
	keys, err := s.keys()
	for _, key := range keys {
		if !slices.Contains(kept, key) {
			err = errors.Join(err, s.remove(key))
		}
	}
	return err
}
