package loader

import (
	"fmt"
	"strings"

	"ssctl/bpf"
	"ssctl/loader/internal/defaults"
)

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

// EarlierDefault returns what the caller's network namespace ran before any of ssctl's congestion controls.
func (h Host) EarlierDefault() string { return defaults.Stock(h.store()) }

// LosesBBR returns a warning if the host ran BBR, and flows with these values would go on as CUBIC. Else it is empty.
func (h Host) LosesBBR(algorithm *bpf.Algorithm, name string, values bpf.Values) string {
	p, err := algorithm.Parameter("avoidance")
	if err != nil {
		return ""
	}
	value, given := values[p.Key]
	if !given {
		value = p.Default
	}
	if earlier := h.EarlierDefault(); p.Format(value) == "cubic" && strings.HasPrefix(earlier, "bbr") {
		return fmt.Sprintf("this host ran %s, but after start-up %s goes on as CUBIC, which can be far slower through loss", earlier, name)
	}
	return ""
}
