package structops

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// NewAnchor makes a map that stands for the owner of the ops. Without links a registration
// outlives its pins and its process, but an anchor does not, and so [Sweep] can tell.
func NewAnchor(ops *ebpf.Map) (*ebpf.Map, error) {
	id, err := ID(ops)
	if err != nil {
		return nil, err
	}
	return ebpf.NewMap(&ebpf.MapSpec{Name: anchorName(id), Type: ebpf.Array, KeySize: 4, ValueSize: 1, MaxEntries: 1})
}

func anchorName(ops ebpf.MapID) string { return fmt.Sprintf("ssctl_a%08x", uint32(ops)) }

// Found is a filled struct_ops map that some ssctl made.
type Found struct {
	State
	ID ebpf.MapID
	// Orphaned is set if it is registered without a link, and no pin or process owns it any longer.
	Orphaned bool
}

// List goes through all maps of the machine, which takes CAP_SYS_ADMIN.
func List() ([]Found, error) {
	var found []Found
	awaited := map[string]int{}
	// Ids ascend, and an anchor is made after its ops but before they are filled. So the anchor of
	// ops that were seen filled is still ahead.
	err := eachMap(func(id ebpf.MapID, m *ebpf.Map, name string) error {
		if i, ok := awaited[name]; ok {
			found[i].Orphaned = false
		}
		if name != mapName || m.Type() != ebpf.StructOpsMap {
			return nil
		}
		state, err := Inspect(m)
		if state.Filled {
			awaited[anchorName(id)] = len(found)
			found = append(found, Found{State: state, ID: id, Orphaned: state.Registered})
		}
		return err
	})
	return found, err
}

func eachMap(visit func(ebpf.MapID, *ebpf.Map, string) error) error {
	for id := ebpf.MapID(0); ; {
		var err error
		if id, err = ebpf.MapGetNextID(id); errors.Is(err, os.ErrNotExist) {
			return nil
		} else if err != nil {
			return err
		}
		err = withMap(id, func(m *ebpf.Map) error {
			info, err := m.Info()
			if err != nil {
				return err
			}
			return visit(id, m, info.Name)
		})
		if err != nil {
			return err
		}
	}
}

// withMap does nothing if the map has gone meanwhile, or a security module keeps it from us.
func withMap(id ebpf.MapID, use func(*ebpf.Map) error) error {
	m, err := ebpf.NewMapFromID(id)
	if errors.Is(err, os.ErrNotExist) || errors.Is(err, os.ErrPermission) {
		return nil
	}
	if err != nil {
		return err
	}
	return errors.Join(use(m), m.Close())
}

var runningLayout = sync.OnceValues(func() (layout, error) { return kernelLayout(btf.NewCache()) })

// Name returns the name that the map has or had.
func (f Found) Name() (string, error) {
	kernel, err := runningLayout()
	if err != nil {
		return "", err
	}
	return unix.ByteSliceToString(f.value[kernel.offsets["name"]:]), nil
}

// IsCalled reports whether [Found.Name] is name. It reads the kernel's types only if that may be so.
func (f Found) IsCalled(name string) bool {
	if !bytes.Contains(f.value, append([]byte(name), 0)) {
		return false
	}
	found, _ := f.Name()
	return found == name
}

// program opens the callback "init", which takes CAP_SYS_ADMIN.
func (s State) program() (*ebpf.Program, error) {
	kernel, err := runningLayout()
	if err != nil {
		return nil, err
	}
	return ebpf.NewProgramFromID(ebpf.ProgramID(binary.NativeEndian.Uint64(s.value[kernel.offsets["init"]:])))
}

// Bind keeps a map in the kernel for as long as the code is.
func (s State) Bind(m *ebpf.Map) error {
	program, err := s.program()
	if err != nil {
		return err
	}
	defer program.Close()
	return program.BindMap(m)
}

// Maps returns those from [State.Bind], among others that the code uses.
func (s State) Maps() ([]ebpf.MapID, error) {
	program, err := s.program()
	if err != nil {
		return nil, err
	}
	defer program.Close()
	info, err := program.Info()
	if err != nil {
		return nil, err
	}
	ids, _ := info.MapIDs()
	return ids, nil
}

// Evict takes away the map's name, whoever holds its link.
func (f Found) Evict() error {
	if f.Registered {
		return withMap(f.ID, Unregister)
	}
	var links link.Iterator
	defer links.Close()
	for links.Next() {
		l, err := wrap(links.Take(), nil)
		if err != nil {
			continue
		}
		if target, err := l.Target(); err != nil || target != f.ID {
			_ = l.Close()
		} else if detached, err := l.End(); detached || err != nil {
			return err
		} else {
			return errors.New("this kernel cannot detach a link; remove its pin, which 'bpftool link show --bpffs' names")
		}
	}
	return links.Err()
}

// Sweep does for a kernel without links what links do by themselves: it unregisters what has lost
// its owner.
func Sweep() error {
	found, err := List()
	for _, f := range found {
		if err == nil && f.Orphaned {
			err = withMap(f.ID, Unregister)
		}
	}
	return err
}
