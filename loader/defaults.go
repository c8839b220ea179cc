package loader

import (
	"errors"
	"fmt"
	"slices"

	"ssctl/internal/linux/namespaces"
	"ssctl/internal/linux/tcpcc"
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

// eachDefault calls visit inside every namespace, the caller's first, and counts those that it
// could not enter.
func eachDefault(visit func(Default)) (unreachable int) {
	all, _ := namespaces.List()
	for _, ns := range all {
		err := ns.Do(func() error {
			name, nameErr := tcpcc.Default()
			cookie, cookieErr := namespaces.Cookie()
			if err := errors.Join(nameErr, cookieErr); err != nil {
				return err
			}
			visit(Default{ns.String(), ns.Inode, ns.Own, name, ns, cookie})
			return nil
		})
		if err != nil && !errors.Is(err, namespaces.ErrEnded) {
			unreachable++
		}
	}
	return unreachable
}

// rewriteDefaults writes the first candidate that works, wherever the default has the outcome's
// name. A default is a pointer to code: only writing it again moves it.
func rewriteDefaults(outcome *Outcome, candidates func(cookie uint64) []string) {
	outcome.Stuck = nil
	outcome.Unreachable = eachDefault(func(d Default) {
		if d.Name != outcome.Name {
			return
		}
		for _, candidate := range candidates(d.cookie) {
			if tcpcc.SetDefault(candidate) != nil {
				continue
			}
			d.Name = candidate
			if !slices.ContainsFunc(outcome.Defaults, func(earlier Default) bool { return earlier.cookie == d.cookie }) {
				outcome.Defaults = append(outcome.Defaults, d)
			}
			return
		}
		outcome.Stuck = append(outcome.Stuck, d)
	})
	step()
}

// checkDefaultIsWritable refuses a change that would leave new sockets here on the old code.
func checkDefaultIsWritable(name string) error {
	if current, err := tcpcc.Default(); err != nil || current != name {
		return err
	}
	if err := tcpcc.CheckWritable(); err != nil {
		return fmt.Errorf("%s is the default, and new sockets would stay on its old code: %w", name, err)
	}
	return nil
}

// previousDefaults are the defaults from before a name was loaded or made the default.
type previousDefaults struct {
	// Host is that of the first process, which later namespaces would have inherited.
	Host string `json:"host"`
	// Namespaces are by cookie.
	Namespaces map[uint64]string `json:"namespaces"`
	// Stale is set if some default had the name already, from an earlier registration.
	Stale bool `json:"stale"`
}

func currentDefaults(except string) previousDefaults {
	p := previousDefaults{Namespaces: map[uint64]string{}}
	eachDefault(func(d Default) {
		if d.Name == except {
			p.Stale = true
			return
		}
		p.Namespaces[d.cookie] = d.Name
		if d.Own && p.Host == "" || d.place.PID == 1 {
			p.Host = d.Name
		}
	})
	return p
}

// successors lists what may follow name in a namespace, the best first. It ends with Reno, which
// every kernel has and allows everywhere.
func (p previousDefaults) successors(name string) func(cookie uint64) []string {
	return func(cookie uint64) []string {
		return slices.DeleteFunc([]string{p.Namespaces[cookie], p.Host, "cubic", "reno"},
			func(candidate string) bool { return candidate == "" || candidate == name })
	}
}

// bequeath tells the names that would have fallen back to this one what came before it.
func (s *Session) bequeath(name string, before previousDefaults) error {
	names, err := s.Names()
	for _, other := range slices.DeleteFunc(names, func(other string) bool { return other == name }) {
		f := s.host.folder(other)
		rec, readErr := f.read()
		if readErr != nil {
			continue
		}
		changed := rec.Previous.Host == name
		if changed {
			rec.Previous.Host = before.Host
		}
		for cookie, previous := range rec.Previous.Namespaces {
			if previous == name {
				rec.Previous.Namespaces[cookie], changed = before.Namespaces[cookie], true
			}
		}
		if changed {
			err = errors.Join(err, f.write(rec))
		}
	}
	return err
}

// SetDefault makes a loaded name the default of the caller's network namespace, and remembers
// for [Session.Unload] what that was.
func (s *Session) SetDefault(name string) (changed bool, err error) {
	f, rec, err := s.host.find(name)
	if err != nil {
		return false, err
	}
	own, err := ownDefault()
	if err != nil || own.Name == name {
		return false, err
	}
	if err := tcpcc.CheckWritable(); err != nil {
		return false, err
	}
	previous := s.predecessor(own, name)
	if previous != "" {
		if rec.Previous.Namespaces == nil {
			rec.Previous.Namespaces = map[uint64]string{}
		}
		rec.Previous.Namespaces[own.cookie] = previous
		if namespaces.InFirst() {
			rec.Previous.Host = previous
		}
		if err := f.write(rec); err != nil {
			return false, err
		}
	}
	return true, s.writeDefault(own, name)
}

// predecessor returns the present default, unless that would itself fall back to name: switching
// to and fro between two names must not lose what came before both.
func (s *Session) predecessor(own Default, name string) string {
	seen := map[string]bool{}
	for link := own.Name; link != name && !seen[link]; {
		seen[link] = true
		_, rec, err := s.host.find(link)
		if err != nil {
			return own.Name
		}
		link = rec.Previous.Namespaces[own.cookie]
	}
	return ""
}

// restoreDefault puts back the earlier default of the caller's namespace, if it is name now.
func (s *Session) restoreDefault(name string) (changed bool, err error) {
	_, rec, err := s.host.find(name)
	if err != nil {
		return false, err
	}
	own, err := ownDefault()
	if err != nil || own.Name != name {
		return false, err
	}
	for _, candidate := range rec.Previous.successors(name)(own.cookie) {
		if err = s.writeDefault(own, candidate); err == nil {
			return true, nil
		}
	}
	return false, err
}

func (s *Session) writeDefault(own Default, name string) error {
	defer step()
	if err := tcpcc.SetDefault(name); err != nil {
		return fmt.Errorf("make %s the default: %w", name, err)
	}
	s.onRollback(func() error { return tcpcc.SetDefault(own.Name) })
	return nil
}

func ownDefault() (Default, error) {
	name, nameErr := tcpcc.Default()
	cookie, cookieErr := namespaces.Cookie()
	return Default{Own: true, Name: name, cookie: cookie}, errors.Join(nameErr, cookieErr)
}
