package layout

import (
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
)

// Schema is how a build lays out a map. For an array of maps it is that of the inner map, and for a
// ring buffer Value is that of its records.
type Schema struct {
	// Fingerprint is equal for two builds that can share the map.
	Fingerprint string `json:"fingerprint"`
	Key         Layout `json:"key,omitzero"`
	Value       Layout `json:"value,omitzero"`
}

// Map is an open map with its schema.
type Map struct {
	*ebpf.Map
	Schema
	// Holds, if set, tells the map's own entries from those of another kind that it has too.
	Holds func(key []byte) bool
	// Idle is set if no congestion control that uses the map can get another connection.
	Idle bool
}

// Keys lists a hash map's keys, each once. The kernel starts over when the key in hand has been
// deleted, so on a map that never rests the walk is cut off after a few times its size.
func (m Map) Keys() ([][]byte, error) {
	const laps = 4
	var keys [][]byte
	seen := map[string]bool{}
	key, err := m.NextKeyBytes(nil)
	for steps := laps * m.MaxEntries(); key != nil && steps > 0; steps-- {
		if !seen[string(key)] {
			seen[string(key)] = true
			keys = append(keys, key)
		}
		key, err = m.NextKeyBytes(key)
	}
	return slices.DeleteFunc(keys, func(key []byte) bool { return m.Holds != nil && !m.Holds(key) }), err
}

// Each visits the entries of a hash map, as they would be under another schema.
func (m Map) Each(as Schema, visit func(key, value []byte) error) error {
	if int(m.KeySize()) != m.Key.Size || int(m.ValueSize()) != m.Value.Size {
		return fmt.Errorf("%v does not have the layout that is on record", m.Map)
	}
	keys, err := m.Keys()
	if err != nil {
		return err
	}
	toKey, toValue := Convert(m.Key, as.Key), Convert(m.Value, as.Value)
	for _, key := range keys {
		value, err := m.LookupBytes(key)
		if value != nil { // or else it was evicted meanwhile
			err = visit(toKey.Of(key), toValue.Of(value))
		}
		if err != nil {
			return err
		}
	}
	return nil
}
