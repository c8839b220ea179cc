// Package defaults reads and moves the default congestion control of every network namespace, and
// remembers what it was before.
package defaults

import (
	"errors"
	"fmt"
	"slices"

	"ssctl/internal/linux/namespaces"
	"ssctl/internal/linux/tcpcc"
	"ssctl/loader/internal/store"
)

// Default is the congestion control that new sockets get in one network namespace.
type Default struct {
	// Namespace describes it to a person, and Inode is the number that lsns shows.
	Namespace string
	Inode     uint64
	// Own is set for the caller's namespace.
	Own  bool
	Name string

	place  namespaces.Namespace
	cookie uint64
}

// here returns the default of the calling thread's namespace.
func here() (name string, cookie uint64, err error) {
	name, nameErr := tcpcc.Default()
	cookie, cookieErr := namespaces.Cookie()
	return name, cookie, errors.Join(nameErr, cookieErr)
}

// Each calls visit inside every namespace, the caller's first, and counts those that it could not enter.
func Each(visit func(Default)) (unreachable int) {
	all, _ := namespaces.List()
	for _, ns := range all {
		err := ns.Do(func() error {
			name, cookie, err := here()
			if err == nil {
				visit(Default{ns.String(), ns.Inode, ns.Own, name, ns, cookie})
			}
			return err
		})
		if err != nil && !errors.Is(err, namespaces.ErrEnded) {
			unreachable++
		}
	}
	return unreachable
}

// Write sets the default of d's namespace.
func Write(d Default, name string) error {
	return d.place.Do(func() error { return tcpcc.SetDefault(name) })
}

// NamespacesByCookie describes each namespace that is within reach.
func NamespacesByCookie() map[uint64]string {
	described := map[uint64]string{}
	Each(func(d Default) { described[d.cookie] = d.Namespace })
	return described
}

// Routes describes the routes, in all namespaces, that choose a congestion control.
func Routes(name string) (routes []string) {
	Each(func(d Default) {
		destinations, _ := tcpcc.Routes(name)
		for _, destination := range destinations {
			routes = append(routes, destination+" in "+d.Namespace)
		}
	})
	return routes
}

// CheckMovable refuses a change of code that would leave new sockets here on the old one.
func CheckMovable(name string) error {
	if current, err := tcpcc.Default(); err != nil || current != name {
		return err
	}
	if err := tcpcc.CheckWritable(); err != nil {
		return fmt.Errorf("%s is the default, and new sockets would stay on its old code: %w", name, err)
	}
	return nil
}

// Moved tells which defaults were written, which could not be, and how many were out of reach.
// A default is a pointer to code: only writing it again moves it.
type Moved struct {
	Defaults, Stuck []Default
	Unreachable     int
}

// Renew points every default that is name at the code which is registered under it now.
func (m *Moved) Renew(name string) { m.move(name, func(uint64) []string { return []string{name} }) }

// Restore puts back the earlier default wherever it is name.
func (m *Moved) Restore(name string, memory Memory) {
	m.move(name, func(cookie uint64) []string { return memory.successors(cookie, name) })
}

// move writes the first candidate that works.
func (m *Moved) move(name string, candidates func(cookie uint64) []string) {
	defer store.Step()
	m.Stuck = nil
	m.Unreachable = Each(func(d Default) {
		if d.Name != name {
			return
		}
		for _, candidate := range candidates(d.cookie) {
			if tcpcc.SetDefault(candidate) != nil {
				continue
			}
			d.Name = candidate
			if !slices.ContainsFunc(m.Defaults, func(earlier Default) bool { return earlier.cookie == d.cookie }) {
				m.Defaults = append(m.Defaults, d)
			}
			return
		}
		m.Stuck = append(m.Stuck, d)
	})
}
