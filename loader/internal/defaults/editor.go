package defaults

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"golang.org/x/sys/unix"

	"ssctl/internal/linux/namespaces"
	"ssctl/internal/linux/tcpcc"
	"ssctl/loader/internal/store"
)

// Editor changes defaults and their memory, for one who holds the store's lock.
type Editor struct {
	Store store.Store
	// OnRollback is told how to undo each change.
	OnRollback func(undo func() error)
}

func (e Editor) edit(change func(Memory)) error {
	before, err := Recall(e.Store)
	if err != nil {
		return err
	}
	after := maps.Clone(before)
	if change(after); reflect.DeepEqual(before, after) {
		return nil
	}
	e.OnRollback(func() error { return before.save(e.Store) })
	return after.save(e.Store)
}

// write replaces the default of the caller's namespace.
func (e Editor) write(current, name string) error {
	defer store.Step()
	if err := tcpcc.SetDefault(name); err != nil {
		return fmt.Errorf("make %s the default: %w", name, err)
	}
	e.OnRollback(func() error { return tcpcc.SetDefault(current) })
	return nil
}

// RememberAll notes every default before a congestion control is loaded, since anyone can then make
// that the default. It reports whether one has this name already, from an earlier registration.
func (e Editor) RememberAll(name string) (stale bool, err error) {
	err = e.edit(func(m Memory) { stale = m.rememberAll(name) })
	return stale, err
}

// Set replaces the default of the caller's namespace, and remembers what it was.
func (e Editor) Set(name string) (changed bool, err error) {
	current, cookie, err := here()
	if err != nil || current == name {
		return false, err
	}
	if err := tcpcc.CheckWritable(); err != nil {
		return false, err
	}
	if err := e.edit(func(m Memory) { m.remember(cookie, namespaces.InFirst(), current) }); err != nil {
		return false, err
	}
	return true, e.write(current, name)
}

// Applied returns the default of the caller's namespace, and whether it is from [Editor.Apply].
func Applied(s store.Store) (name string, applied bool, err error) {
	name, cookie, err := here()
	m, recallErr := Recall(s)
	return name, m[cookie].applied(name), errors.Join(err, recallErr)
}

// Apply is [Editor.Set] for a configuration. Of a run of these, only the first is remembered.
func (e Editor) Apply(name string) error {
	current, cookie, err := here()
	if err == nil && current != name {
		err = tcpcc.CheckWritable()
	}
	if err != nil {
		return err
	}
	mark := func(leaving string) error {
		return e.edit(func(m Memory) {
			switch {
			case m[cookie].applied(leaving):
			case leaving == name && e.Store.Folder(name).HasRecord():
				m[cookie] = m[cookie].without(name) // What came before it is known already.
			default:
				m.remember(cookie, namespaces.InFirst(), leaving)
			}
			h := history{Earlier: m[cookie].Earlier, Applied: name}
			if leaving != name {
				h.Leaving = leaving
			}
			m[cookie] = h
		})
	}
	if err := mark(current); err != nil || current == name {
		return err
	}
	if err = e.write(current, name); errors.Is(err, unix.EPERM) && !namespaces.InFirst() {
		return fmt.Errorf("%w; outside the first network namespace, the kernel takes only what is in net.ipv4.tcp_allowed_congestion_control", err)
	} else if err != nil {
		return err
	}
	return mark(name)
}

// Revert puts back the default from before [Editor.Apply], unless someone has set another since.
func (e Editor) Revert() error {
	current, cookie, err := here()
	m, recallErr := Recall(e.Store)
	if err := errors.Join(err, recallErr); err != nil || m[cookie].Applied == "" {
		return err
	}
	if m[cookie].applied(current) {
		if _, err := e.revert(m, cookie, current); err != nil {
			return err
		}
	}
	return e.edit(func(m Memory) { m[cookie] = history{Earlier: m[cookie].Earlier} })
}

// revert returns the default that it has written, if any.
func (e Editor) revert(m Memory, cookie uint64, current string) (written string, err error) {
	earlier := m[cookie].Earlier
	if slices.Index(earlier, current) == 0 || len(earlier) == 0 && !e.Store.Folder(current).HasRecord() {
		return "", nil
	}
	for _, candidate := range m.successors(cookie, current) {
		if err = e.write(current, candidate); err == nil {
			return candidate, nil
		}
	}
	return "", err
}

// RevertAll is [Editor.Revert] for every namespace whose default is not loaded here, and which
// no unload would therefore move. It returns the new defaults.
func (e Editor) RevertAll() (reverted []Default, err error) {
	err = e.edit(func(m Memory) {
		Each(func(d Default) {
			if !m[d.cookie].applied(d.Name) || e.Store.Folder(d.Name).HasRecord() {
				return
			}
			inside := Editor{e.Store, func(undo func() error) { e.OnRollback(func() error { return d.place.Do(undo) }) }}
			if d.Name, _ = inside.revert(m, d.cookie, d.Name); d.Name != "" {
				reverted = append(reverted, d)
			}
		})
		for cookie, h := range m {
			m[cookie] = history{Earlier: h.Earlier}
		}
	})
	return reverted, err
}

// RestoreUnrecorded moves the defaults off a congestion control whose record is gone.
func (e Editor) RestoreUnrecorded(name string) (moved Moved, err error) {
	m, err := Recall(e.Store)
	if err != nil {
		return moved, err
	}
	m.rememberAll(name)
	moved.Restore(name, m)
	return moved, e.Forget(name, moved)
}

// Forget drops a congestion control that is going, and the earlier defaults that have returned.
func (e Editor) Forget(name string, moved Moved) error {
	return e.edit(func(m Memory) {
		for cookie, h := range m {
			if h.Applied == name {
				h.Applied, h.Leaving = "", ""
			}
			m[cookie] = h.without(name)
		}
		for _, d := range moved.Defaults {
			if m[d.cookie].applied(d.Name) {
				m[d.cookie] = m[d.cookie].without(d.Name)
			}
		}
	})
}

// Tidy keeps only what a configuration may want back, once nothing is loaded.
func (e Editor) Tidy() error {
	names, err := e.Store.FolderNames()
	if err != nil || len(names) > 0 {
		return err
	}
	m, err := Recall(e.Store)
	if err != nil {
		return err
	}
	maps.DeleteFunc(m, func(_ uint64, h history) bool { return h.Applied == "" })
	return m.save(e.Store)
}
