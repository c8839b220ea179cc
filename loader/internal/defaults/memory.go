package defaults

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"ssctl/internal/linux/bpffs"
	"ssctl/loader/internal/store"
)

// Memory holds the earlier defaults of each namespace, by its cookie. It is one document in the store.
type Memory map[uint64]history

// hostKey stands for the first process's namespace, from which later namespaces inherit their default.
const hostKey = 0

type history struct {
	// Earlier are the defaults that the namespace has had, the latest first.
	Earlier []string `json:"earlier,omitempty"`
	// Applied is the default that a configuration chose, and Leaving the one that it is about to replace.
	Applied string `json:"name,omitempty"`
	Leaving string `json:"leaving,omitempty"`
	// Previous is how the first release wrote Earlier.
	Previous string `json:"previous,omitempty"`
}

// applied reports whether a configuration chose the namespace's present default.
func (h history) applied(current string) bool { return current == h.Applied || current == h.Leaving }

func (h history) without(name string) history {
	h.Earlier = slices.DeleteFunc(slices.Clone(h.Earlier), func(other string) bool { return other == name })
	return h
}

// after returns the history with name as its latest default.
func (h history) after(name string) history {
	if h = h.without(name); name != "" {
		h.Earlier = slices.Insert(h.Earlier, 0, name)
	}
	return h
}

func (m Memory) remember(cookie uint64, isHost bool, name string) {
	m[cookie] = m[cookie].after(name)
	if isHost {
		m[hostKey] = m[hostKey].after(name)
	}
}

// rememberAll notes every default but those of a configuration, and reports whether one is except.
func (m Memory) rememberAll(except string) (found bool) {
	var host string
	Each(func(d Default) {
		if found = found || d.Name == except; d.Name == except {
			return
		}
		if !m[d.cookie].applied(d.Name) {
			m.remember(d.cookie, false, d.Name)
		}
		if d.Own || d.place.PID == 1 {
			host = d.Name
		}
	})
	m[hostKey] = m[hostKey].after(host)
	return found
}

// successors lists what may follow name in a namespace, the best first. It ends with Reno, which
// every kernel has and allows everywhere.
func (m Memory) successors(cookie uint64, name string) []string {
	return history{Earlier: slices.Concat(m[cookie].Earlier, m[hostKey].Earlier, []string{"cubic", "reno"})}.without(name).Earlier
}

func memoryPath(s store.Store) string { return filepath.Join(s.Root(), "claimed-defaults") }

// Recall reads the store's memory, which is empty if it is missing or damaged.
func Recall(s store.Store) (Memory, error) {
	m, err := bpffs.Read[Memory](memoryPath(s))
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, bpffs.ErrMalformed) || !bpffs.Mounted(s.Root()) {
		return Memory{}, nil
	}
	for cookie, h := range m {
		h = h.after(h.Previous)
		h.Previous = ""
		m[cookie] = h
	}
	return m, store.ExplainAccess(err)
}

func (m Memory) save(s store.Store) error {
	defer store.Step()
	if len(m) == 0 {
		return errors.Join(os.RemoveAll(memoryPath(s)+"-draft"), os.RemoveAll(memoryPath(s)))
	}
	return bpffs.Write(memoryPath(s), m)
}

// Import takes the earlier defaults out of the records, where the first release kept them.
func (e Editor) Import() error {
	names, err := e.Store.Names()
	records, previous := map[string]*store.Record{}, map[string]store.PreviousDefaults{}
	for _, name := range names {
		if rec, err := e.Store.Folder(name).Read(); err == nil && rec.Previous != nil {
			records[name], previous[name] = rec, *rec.Previous
		}
	}
	if len(records) == 0 {
		return err
	}
	e.OnRollback = func(func() error) {}
	if err := e.edit(func(m Memory) { m.merge(previous) }); err != nil {
		return err
	}
	for name, rec := range records {
		rec.Previous = nil
		err = errors.Join(err, e.Store.Folder(name).Write(rec))
	}
	return err
}

// merge adds what each congestion control had replaced. For a namespace within reach it follows
// that chain back from the present default, which gives the true order.
func (m Memory) merge(previous map[string]store.PreviousDefaults) {
	before := maps.Clone(m)
	for _, name := range slices.Sorted(maps.Keys(previous)) {
		m[hostKey] = m[hostKey].after(previous[name].Host)
		for cookie, earlier := range previous[name].Namespaces {
			m.remember(cookie, false, earlier)
		}
	}
	Each(func(d Default) {
		var chain []string
		if h := before[d.cookie]; h.applied(d.Name) {
			chain = slices.Clone(h.Earlier)
		}
		if _, ours := previous[d.Name]; !ours && len(chain) == 0 {
			chain = []string{d.Name}
		}
		for name := d.Name; ; chain = append(chain, name) {
			if name = cmp.Or(previous[name].Namespaces[d.cookie], previous[name].Host); name == "" || slices.Contains(chain, name) {
				break
			}
		}
		for _, name := range slices.Backward(chain) {
			m.remember(d.cookie, d.place.PID == 1, name)
		}
	})
}

// Stock returns the latest default of the caller's namespace that is not loaded in the store.
func Stock(s store.Store) string {
	current, cookie, _ := here() // The host's earlier defaults then stand in.
	m, _ := Recall(s)
	candidates := append([]string{current}, m.successors(cookie, "")...)
	return candidates[slices.IndexFunc(candidates, func(name string) bool { return name != "" && (name == "reno" || !s.Folder(name).HasRecord()) })]
}
