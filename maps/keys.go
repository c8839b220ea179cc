package maps

import "github.com/cilium/ebpf"

// keysOf lists a hash map's keys, each once. The kernel starts over when the key in hand has been
// deleted, so on a map that never rests the walk is cut off after a few times its size.
func keysOf(m *ebpf.Map) ([][]byte, error) {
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
	return keys, err
}
