package loader

import (
	"cmp"
	"fmt"
	"os"

	"ssctl/internal/linux/cgroup"
	"ssctl/loader/internal/policy"
)

func (h Host) openCgroup() (*os.File, error) {
	if dir := cmp.Or(h.Cgroup, os.Getenv("SSCTL_CGROUP")); dir != "" {
		return cgroup.Open(dir)
	}
	widest, err := cgroup.Widest()
	if err != nil {
		return nil, fmt.Errorf("%w; mount it, and name the place in SSCTL_CGROUP", err)
	}
	if !cgroup.IsRoot(widest) {
		h.notef("Responses are timed only in and below %s, since the host's root cgroup is out of reach; SSCTL_CGROUP can name another.", widest.Name())
	}
	return widest, nil
}

// syncTiming starts or stops the timing of a policy's responses. Traffic does not depend on that, so
// a failure is only noted, unless timing is needed.
func (s *Session) syncTiming(name string, needed bool) error {
	h, err := s.store.Open(name, true)
	if err != nil {
		return err
	}
	defer h.Close()
	switch err := policy.SyncTiming(h, s.kernel, s.host.openCgroup); {
	case err == nil:
	case needed:
		return fmt.Errorf("responses cannot be timed: %w", err)
	default:
		s.host.notef("The trials of %s do not time responses: %v.", name, err)
	}
	return nil
}
