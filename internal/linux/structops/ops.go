package structops

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"
	"golang.org/x/sys/unix"
)

// mapName tells our ops from those of other programs.
const mapName = "ssctl_ops"

// The kernel's enum bpf_struct_ops_state.
const (
	stateEmpty = 0
	stateInUse = 1
)

// NewMap makes an empty struct_ops map. [ebpf.NewMap] would read the kernel's types once more,
// which is a quarter of a load's time.
func NewMap(flags uint32, types *btf.Cache) (*ebpf.Map, error) {
	kernel, err := kernelLayout(types)
	if err != nil {
		return nil, err
	}
	// The kernel wants types of ours, and uses none of them.
	builder, err := btf.NewBuilder([]btf.Type{&btf.Int{Name: "int", Size: 4}}, nil)
	if err != nil {
		return nil, err
	}
	unused, err := btf.NewHandle(builder)
	if err != nil {
		return nil, err
	}
	defer unused.Close()
	request := struct {
		kind, keySize, valueSize, entries, flags, _, _ uint32
		name                                           [unix.BPF_OBJ_NAME_LEN]byte
		_, types, _, _                                 uint32
		kernelType                                     btf.TypeID
	}{
		kind: unix.BPF_MAP_TYPE_STRUCT_OPS, keySize: 4, valueSize: kernel.size, entries: 1, flags: flags,
		types: uint32(unused.FD()), kernelType: kernel.id,
	}
	copy(request.name[:], mapName)
	fd, err := call(unix.BPF_MAP_CREATE, &request)
	if err != nil {
		return nil, fmt.Errorf("make the struct_ops map: %w", err)
	}
	return ebpf.NewMapFromFD(fd)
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
