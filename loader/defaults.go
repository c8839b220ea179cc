package loader

import "ssctl/loader/internal/defaults"

// Default is the congestion control that new sockets get in one network namespace.
type Default = defaults.Default

// SetDefault makes a loaded congestion control the default of the caller's network namespace, and
// remembers for [Session.Unload] what that was.
func (s *Session) SetDefault(name string) (changed bool, err error) {
	if _, _, err := s.store.Find(name); err != nil {
		return false, err
	}
	return s.defaults.Set(name)
}

// ApplyDefault is [Session.SetDefault] on behalf of a configuration. It also takes the kernel's own
// congestion controls, and [Session.RevertDefault] can take it back.
func (s *Session) ApplyDefault(name string) error { return s.defaults.Apply(name) }

// RevertDefault puts back the default from before [Session.ApplyDefault], unless someone has set
// another since.
func (s *Session) RevertDefault() error { return s.defaults.Revert() }

// Default returns the default of the caller's network namespace, and whether it is from
// [Session.ApplyDefault].
func (h Host) Default() (name string, applied bool, err error) { return defaults.Applied(h.store()) }
