package code

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/cilium/ebpf"

	"ssctl/internal/linux/structops"
)

// Verified is code that the kernel has accepted, and that is neither pinned nor registered yet.
type Verified struct {
	Collection *ebpf.Collection
	Ops        *ebpf.Map
	Value      structops.Value
	// Anchor is nil if the ops take a link.
	Anchor *ebpf.Map
}

// Close releases the descriptors.
func (v *Verified) Close() {
	v.Collection.Close()
	_, _ = v.Ops.Close(), v.Anchor.Close()
}

// Verify loads the code, with the shared maps in place of new ones.
func (k *Kernel) Verify(c Code, name string, shared map[string]*ebpf.Map) (*Verified, error) {
	spec, err := c.Spec(name, k.Kernel)
	if err == nil && c.Algorithm != nil {
		err = c.Algorithm.FitTables(spec, c.Tables)
	}
	if err != nil {
		return nil, err
	}
	opsSpec := spec.Maps["ops"]
	delete(spec.Maps, "ops")
	collection, err := k.Load(c.Name, spec, shared)
	if k.Cubic && refusesCubic(err) {
		k.Cubic, k.NoCubic = false, "the kernel does not let BPF call its CUBIC; on arm64, boot Linux 6.10 or later"
		return k.Verify(c, name, shared)
	}
	if err != nil && k.Autosize { // The types do not say whether a function is a kfunc.
		k.Autosize = false
		v, err := k.Verify(c, name, shared)
		k.Autosize = err != nil
		return v, err
	}
	if err != nil {
		return nil, err
	}
	v := &Verified{Collection: collection}
	if err := v.complete(k, spec, opsSpec); err != nil {
		v.Close()
		return nil, fmt.Errorf("load %s: %w", c.Name, err)
	}
	return v, nil
}

// Load loads programs and maps, and explains a refusal.
func (k *Kernel) Load(what string, spec *ebpf.CollectionSpec, shared map[string]*ebpf.Map) (*ebpf.Collection, error) {
	collection, err := ebpf.NewCollectionWithOptions(spec, ebpf.CollectionOptions{Cache: k.types, MapReplacements: shared})
	rejection, rejected := errors.AsType[*ebpf.VerifierError](err)
	switch {
	case err == nil:
		return collection, nil
	case rejected && len(rejection.Log) > 0:
		return nil, rejectedError{what, rejection}
	case errors.Is(err, fs.ErrPermission):
		// The library blames RLIMIT_MEMLOCK, which has not limited BPF since Linux 5.11.
		return nil, fmt.Errorf("load %s: %w, although this process has the capabilities; a user namespace, a seccomp filter or a security module forbids BPF here, so run the command outside it", what, fs.ErrPermission)
	default:
		return nil, fmt.Errorf("load %s: %w", what, err)
	}
}

func (v *Verified) complete(k *Kernel, spec *ebpf.CollectionSpec, opsSpec *ebpf.MapSpec) (err error) {
	if v.Value, err = structops.NewValue(opsSpec, spec, v.Collection, k.types); err != nil {
		return err
	}
	if v.Ops, err = structops.NewMap(opsSpec.Flags, k.types); err != nil {
		return err
	}
	if k.Links {
		return v.Value.Fill(v.Ops)
	}
	v.Anchor, err = structops.NewAnchor(v.Ops)
	return err
}

// rejectedError keeps the verifier's log out of the message.
type rejectedError struct {
	what      string
	rejection *ebpf.VerifierError
}

func (e rejectedError) Error() string {
	return fmt.Sprintf("the kernel refused %s (%v); run 'ssctl doctor' to check this machine", e.what, e.rejection.Cause)
}

func (e rejectedError) Unwrap() error { return e.rejection }

// refusesCubic recognises a kernel that has CUBIC's functions but does not offer them as kfuncs.
func refusesCubic(err error) bool {
	rejection, ok := errors.AsType[*ebpf.VerifierError](err)
	return ok && slices.ContainsFunc(rejection.Log, func(line string) bool {
		return strings.Contains(line, "kernel function cubictcp_") && strings.Contains(line, "not allowed")
	})
}
