package loader

import (
	"errors"
	"fmt"
	"io/fs"

	"ssctl/bpf"
	"ssctl/internal/linux/capability"
	"ssctl/internal/linux/structops"
)

const foreignOwner = "it belongs to the kernel, another program, or an ssctl with another --bpffs, which 'ssctl status' would show"

// census returns the code that any ssctl has in the kernel, by the name that it has or had.
func census() (map[string][]structops.Found, error) {
	if err := capability.Require("finding a name without its pins", capability.SysAdmin); err != nil {
		return nil, err
	}
	found, err := structops.Census()
	if err != nil {
		return nil, err
	}
	byName := map[string][]structops.Found{}
	for _, ops := range found {
		name, err := ops.Name()
		if err != nil {
			return nil, err
		}
		byName[name] = append(byName[name], ops)
	}
	return byName, nil
}

func (s *Session) evict(name string) (Outcome, error) {
	outcome, err := s.Unload(name)
	if bpf.CheckName(name) != nil || !errors.Is(err, ErrNotLoaded) && !errors.Is(err, ErrNewerLayout) {
		return outcome, err
	}
	if err := checkDefaultIsWritable(name); err != nil {
		return Outcome{}, err
	}
	byName, err := census()
	for _, ops := range byName[name] {
		err = errors.Join(err, ops.Evict())
	}
	if err != nil {
		return Outcome{}, fmt.Errorf("unregister %s: %w", name, err)
	}
	outcome, err = s.unloadRemains(s.host.folder(name))
	outcome.Action = Unloaded
	return outcome, err
}

// sweep unregisters what has lost its pins or its process, as a kernel with links does by itself.
func (k *kernel) sweep() error {
	if k.Links {
		return nil
	}
	return sweepIfAble()
}

// sweepIfAble is [kernel.sweep] without the cost of a probe: with links it finds nothing to do.
func sweepIfAble() error {
	if !capability.SysAdmin.Held() {
		return nil
	}
	if err := structops.Sweep(); !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return nil // The capability is that of a user namespace.
}
