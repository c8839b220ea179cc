package defaults

import (
	"slices"

	"ssctl/internal/linux/tcpcc"
	"ssctl/loader/internal/store"
)

// likeliest returns the first successor that is registered and stays so.
func (m Memory) likeliest(d Default, leaving []string) Default {
	candidates := m.successors(d.cookie, d.Name)
	if i := slices.IndexFunc(candidates, func(name string) bool {
		exists, _ := tcpcc.Exists(name)
		return exists && !slices.Contains(leaving, name)
	}); i >= 0 {
		d.Name = candidates[i]
	}
	return d
}

// PlanRestore foresees [Moved.Restore], where name is one of several that are leaving.
func (m Memory) PlanRestore(name string, leaving []string) (moved Moved) {
	moved.Unreachable = Each(func(d Default) {
		if d.Name == name {
			moved.Defaults = append(moved.Defaults, m.likeliest(d, leaving))
		}
	})
	return moved
}

// PlanRevertAll foresees [Editor.RevertAll] once all is unloaded.
func (m Memory) PlanRevertAll(s store.Store) (reverted []Default) {
	leaving, _ := s.Names()
	Each(func(d Default) {
		if h := m[d.cookie]; h.applied(d.Name) && !slices.Contains(leaving, d.Name) && len(h.Earlier) > 0 && h.Earlier[0] != d.Name {
			reverted = append(reverted, m.likeliest(d, leaving))
		}
	})
	return reverted
}
