package structops

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// mapName tells our ops from those of other programs.
const mapName = "ssctl_ops"

// The kernel's enum bpf_struct_ops_state.
const (
	stateEmpty = 0
	stateInUse = 1
)

// NewMap makes an empty struct_ops map.
func NewMap(spec *ebpf.MapSpec) (*ebpf.Map, error) {
	empty := spec.Copy()
	empty.Name, empty.Contents = mapName, nil
	return ebpf.NewMap(empty)
}

// State is what the kernel says of a struct_ops map.
type State struct {
	Filled bool
	// Registered is only ever set for a map that needs no link.
	Registered bool
	// References counts sockets, namespaces that have it as their default, and the registration.
	References int

	value []byte
}

// Inspect needs no more than a read-only descriptor.
func Inspect(ops *ebpf.Map) (State, error) {
	if ops.Type() != ebpf.StructOpsMap {
		return State{}, fmt.Errorf("%v is no struct_ops map", ops)
	}
	value, err := ops.LookupBytes(uint32(0))
	if err != nil {
		return State{}, err
	}
	references, state := binary.NativeEndian.Uint32(value), binary.NativeEndian.Uint32(value[4:])
	return State{state != stateEmpty, state == stateInUse, int(references), value}, nil
}

// Unregister takes away the name of a map that needs no link, if it has one.
func Unregister(ops *ebpf.Map) error {
	err := ops.Delete(uint32(0))
	if errors.Is(err, ebpf.ErrKeyNotExist) || errors.Is(err, unix.EINPROGRESS) {
		return nil
	}
	return err
}

// ID returns the number by which the kernel knows a map.
func ID(m *ebpf.Map) (ebpf.MapID, error) {
	info, err := m.Info()
	if err != nil {
		return 0, err
	}
	id, _ := info.ID()
	return id, nil
}
