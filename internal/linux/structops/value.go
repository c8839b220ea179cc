// Package structops registers a tcp_congestion_ops with the kernel.
//
// cilium/ebpf fills a struct_ops map as it loads a collection, and on a kernel without links that
// registers it. Here loading and registering are separate steps, so that everything can be
// verified and pinned before the old code gives up its name.
package structops

import (
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"
)

// Value is what goes into a struct_ops map, in the running kernel's layout.
type Value struct {
	Bytes []byte
	// Programs are the callbacks, by their offset in Bytes.
	Programs map[uint32]*ebpf.Program
}

// layout is where the kernel wants each member of the ops inside the map's value.
type layout struct {
	id      btf.TypeID
	size    uint32
	offsets map[string]uint32
}

func kernelLayout(types *btf.Cache) (layout, error) {
	kernel, err := types.Kernel()
	if err != nil {
		return layout{}, err
	}
	var value *btf.Struct
	if err := kernel.TypeByName("bpf_struct_ops_tcp_congestion_ops", &value); err != nil {
		return layout{}, err
	}
	for _, outer := range value.Members {
		if ops, ok := btf.As[*btf.Struct](outer.Type); ok && ops.Name == "tcp_congestion_ops" {
			offsets := map[string]uint32{}
			for _, member := range ops.Members {
				offsets[member.Name] = outer.Offset.Bytes() + member.Offset.Bytes()
			}
			id, err := kernel.TypeID(value)
			return layout{id, value.Size, offsets}, err
		}
	}
	return layout{}, errors.New("the kernel's struct_ops value holds no tcp_congestion_ops")
}

// NewValue translates the ops that spec declares, with the programs loaded from it.
func NewValue(ops *ebpf.MapSpec, spec *ebpf.CollectionSpec, loaded *ebpf.Collection, types *btf.Cache) (Value, error) {
	kernel, err := kernelLayout(types)
	if err != nil {
		return Value{}, err
	}
	value := Value{make([]byte, kernel.size), map[uint32]*ebpf.Program{}}
	for name, program := range spec.Programs {
		if member, isCallback := strings.CutPrefix(program.AttachTo, "tcp_congestion_ops:"); isCallback {
			offset, known := kernel.offsets[member]
			if !known {
				return Value{}, fmt.Errorf("this kernel has no callback %s", member)
			}
			value.Programs[offset] = loaded.Programs[name]
		}
	}
	return value, copyData(value.Bytes, kernel, ops)
}

// copyData copies the members that are not callbacks: the name and the flags.
func copyData(to []byte, kernel layout, ops *ebpf.MapSpec) error {
	declared, isStruct := btf.As[*btf.Struct](ops.Value)
	if !isStruct || len(ops.Contents) != 1 {
		return fmt.Errorf("map %s holds no ops", ops.Name)
	}
	data, _ := ops.Contents[0].Value.([]byte)
	for _, member := range declared.Members {
		if _, isPointer := btf.As[*btf.Pointer](member.Type); isPointer {
			continue
		}
		size, err := btf.Sizeof(member.Type)
		if err != nil {
			return err
		}
		start := int(member.Offset.Bytes())
		offset, known := kernel.offsets[member.Name]
		if !known || start+size > len(data) {
			return fmt.Errorf("no place for member %s of the ops", member.Name)
		}
		copy(to[offset:], data[start:start+size])
	}
	return nil
}

// Fill writes the value, once. Where the kernel has no links, that registers it.
func (v Value) Fill(ops *ebpf.Map) error {
	filled := slices.Clone(v.Bytes)
	for offset, program := range v.Programs {
		binary.NativeEndian.PutUint64(filled[offset:], uint64(program.FD()))
	}
	defer runtime.KeepAlive(v.Programs)
	return ops.Put(uint32(0), filled)
}
