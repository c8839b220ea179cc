package store

import (
	"errors"
	"io/fs"

	"ssctl/internal/linux/capability"
	"ssctl/internal/linux/structops"
)

// InKernel returns the code that any ssctl has in the kernel, by the name that it has or had.
func InKernel() (map[string][]structops.Found, error) {
	if err := capability.Require("finding a congestion control without its pins", capability.SysAdmin); err != nil {
		return nil, err
	}
	found, err := structops.List()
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

// Sweep unregisters what has lost its pins or its process, if this process may. A kernel with links
// does that by itself.
func Sweep() error {
	if !capability.SysAdmin.Held() {
		return nil
	}
	if err := structops.Sweep(); !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return nil // The capability is that of a user namespace.
}
