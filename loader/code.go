package loader

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
	"ssctl/internal/linux/structops"
	"ssctl/internal/version"
)

// compiled is a congestion control's compiled code. A [*bpf.Algorithm] is one.
type compiled interface {
	// Spec returns the collection. Its struct_ops map is called "ops".
	Spec(name string, kernel bpf.Kernel) (*ebpf.CollectionSpec, error)
	// Build identifies the code.
	Build() string
	// Layouts names the maps to pin, each with a fingerprint. An upgrade keeps those whose
	// fingerprint is the same.
	Layouts() (map[string]string, error)
	// Slots names the words of the per-CPU maps "counters" and "arms".
	Slots() []string
}

// code is a program with its name.
type code struct {
	compiled
	name string
	// algorithm is nil if there are no parameters.
	algorithm *bpf.Algorithm
}

func algorithmCode(algorithm *bpf.Algorithm) code { return code{algorithm, algorithm.Name, algorithm} }

// findCode returns this binary's build of what a record calls its algorithm.
func findCode(name string) (code, error) {
	if name == bpf.PolicyKind {
		return policyCode, nil
	}
	algorithm, err := bpf.Find(name)
	if err != nil {
		return code{}, err
	}
	return algorithmCode(algorithm), nil
}

// verified is code that the kernel has accepted, and that has no name or pin yet.
type verified struct {
	record     *record
	collection *ebpf.Collection
	ops        *ebpf.Map
	value      structops.Value
	// anchor is nil if the ops take a link.
	anchor *ebpf.Map
}

func (v *verified) close() {
	v.collection.Close()
	_, _ = v.ops.Close(), v.anchor.Close()
}

// verify loads the code, with the shared maps in place of new ones.
func (k *kernel) verify(c code, name string, layouts map[string]string, shared map[string]*ebpf.Map) (*verified, error) {
	spec, opsSpec, collection, err := k.loadCollection(c, name, shared)
	if k.Cubic && refusesCubic(err) {
		k.Cubic, k.NoCubic = false, "the kernel does not let BPF call its CUBIC"
		spec, opsSpec, collection, err = k.loadCollection(c, name, shared)
	}
	if err != nil {
		return nil, err
	}
	v := &verified{collection: collection, record: &record{
		Layout: layoutVersion, Algorithm: c.name, Build: c.Build(), Version: version.String(), Owner: ByHand,
		Since: time.Now().UTC(), Reno: !k.Cubic, Linked: k.Links,
		Parameters: recordParameters(c.algorithm), Slots: c.Slots(), Maps: map[string]pinnedMap{},
	}}
	if err := v.complete(k, spec, opsSpec, layouts); err != nil {
		v.close()
		return nil, fmt.Errorf("load %s: %w", c.name, err)
	}
	return v, nil
}

func (k *kernel) loadCollection(c code, name string, shared map[string]*ebpf.Map) (*ebpf.CollectionSpec, *ebpf.MapSpec, *ebpf.Collection, error) {
	spec, err := c.Spec(name, k.Kernel.Kernel)
	if err != nil {
		return nil, nil, nil, err
	}
	ops := spec.Maps[opsMap]
	delete(spec.Maps, opsMap)
	collection, err := ebpf.NewCollectionWithOptions(spec, ebpf.CollectionOptions{Cache: k.types, MapReplacements: shared})
	return spec, ops, collection, explainRefusal(c.name, err)
}

func explainRefusal(algorithm string, err error) error {
	rejection, rejected := errors.AsType[*ebpf.VerifierError](err)
	switch {
	case err == nil:
		return nil
	case rejected && len(rejection.Log) > 0:
		return rejectedError{algorithm, rejection}
	case errors.Is(err, fs.ErrPermission):
		// The library blames RLIMIT_MEMLOCK, which has not limited BPF since Linux 5.11.
		return fmt.Errorf("load %s: %w, although this process has the capabilities; a user namespace, a seccomp filter or a security module forbids BPF here, so run the command outside it", algorithm, fs.ErrPermission)
	default:
		return fmt.Errorf("load %s: %w", algorithm, err)
	}
}

func (v *verified) complete(k *kernel, spec *ebpf.CollectionSpec, opsSpec *ebpf.MapSpec, layouts map[string]string) (err error) {
	for name, fingerprint := range layouts {
		m := v.collection.Maps[name]
		if m == nil {
			continue
		}
		id, err := structops.ID(m)
		if err != nil {
			return err
		}
		v.record.Maps[name] = pinnedMap{id, fingerprint}
	}
	if v.value, err = structops.NewValue(opsSpec, spec, v.collection, k.types); err != nil {
		return err
	}
	if v.ops, err = structops.NewMap(opsSpec.Flags, k.types); err != nil {
		return err
	}
	if v.record.Ops, err = structops.ID(v.ops); err != nil {
		return err
	}
	if k.Links {
		return v.value.Fill(v.ops)
	}
	v.anchor, err = structops.NewAnchor(v.ops)
	return err
}

// rejectedError keeps the verifier's log out of the message.
type rejectedError struct {
	algorithm string
	rejection *ebpf.VerifierError
}

func (e rejectedError) Error() string {
	return fmt.Sprintf("the kernel refused %s (%v); run 'ssctl doctor' to check this machine", e.algorithm, e.rejection.Cause)
}

func (e rejectedError) Unwrap() error { return e.rejection }

// refusesCubic recognises a kernel that has CUBIC's functions but does not offer them as kfuncs.
func refusesCubic(err error) bool {
	rejection, ok := errors.AsType[*ebpf.VerifierError](err)
	return ok && slices.ContainsFunc(rejection.Log, func(line string) bool {
		return strings.Contains(line, "kernel function cubictcp_") && strings.Contains(line, "not allowed")
	})
}
