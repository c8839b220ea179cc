package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
	"ssctl/internal/linux/structops"
	"ssctl/loader/internal/code"
)

// Private registers an algorithm under a new random name, without pins, until the handle is closed.
func Private(k *code.Kernel, algorithm *bpf.Algorithm, values bpf.Values) (*Handle, error) {
	name := code.PrivateName()
	v, err := verify(k, code.Of(algorithm), name, nil)
	if err != nil {
		return nil, err
	}
	inner := NewUnpinnedInner()
	h := v.handle(Folder{Name: name}, inner)
	unregister := func() error { return nil }
	h.private = &private{}
	h.end = func() error {
		privates.remove(name)
		defer v.Close()
		defer inner.Close()
		return unregister()
	}
	if err := h.SetValues(values); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	end, err := v.registerUnpinned(name)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("register %s: %w", algorithm.Name, err), h.Close())
	}
	unregister = end
	privates.add(h)
	return h, nil
}

// private is what the handles of one private registration share.
type private struct {
	listener sync.Mutex
	ended    atomic.Bool
}

// privates holds this process's registrations by name, since no pin leads to them.
var privates = registry{handles: map[string]*Handle{}}

type registry struct {
	mu      sync.Mutex
	handles map[string]*Handle
}

func (r *registry) add(h *Handle) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.handles[h.Folder.Name] = h
}

func (r *registry) remove(name string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if h := r.handles[name]; h != nil {
		h.private.ended.Store(true)
	}
	delete(r.handles, name)
}

// PrivateNames returns what this process has registered privately, in order.
func PrivateNames() []string {
	privates.mu.Lock()
	defer privates.mu.Unlock()
	return slices.Sorted(maps.Keys(privates.handles))
}

// OpenPrivate returns another handle of a private registration, whose Close does not end that.
// It returns nil if this process has none of the name.
func OpenPrivate(name string) (_ *Handle, err error) {
	privates.mu.Lock()
	defer privates.mu.Unlock()
	first := privates.handles[name]
	if first == nil {
		return nil, nil
	}
	h := &Handle{Record: first.Record, Folder: first.Folder, inner: first.inner, private: first.private, maps: map[pin]*ebpf.Map{}}
	for p, m := range first.maps {
		if h.maps[p], err = m.Clone(); err != nil {
			return nil, errors.Join(err, h.Close())
		}
	}
	return h, nil
}

func (v *verified) registerUnpinned(name string) (unregister func() error, err error) {
	if !v.record.Linked {
		return func() error { return structops.Unregister(v.Ops) }, v.Value.Fill(v.Ops)
	}
	link, err := structops.Attach(v.Ops)
	return func() error { return endLink(context.Background(), link, name) }, err
}

// UnpinnedInner keeps inner maps open.
type UnpinnedInner struct {
	mu   sync.Mutex
	maps map[ebpf.MapID]*ebpf.Map
}

// NewUnpinnedInner returns an empty one.
func NewUnpinnedInner() *UnpinnedInner { return &UnpinnedInner{maps: map[ebpf.MapID]*ebpf.Map{}} }

// Put keeps one open.
func (s *UnpinnedInner) Put(id ebpf.MapID, m *ebpf.Map) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.maps[id], err = m.Clone()
	return err
}

// Get returns a descriptor of its own.
func (s *UnpinnedInner) Get(id ebpf.MapID) (*ebpf.Map, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.maps[id] == nil {
		return nil, fs.ErrNotExist
	}
	return s.maps[id].Clone()
}

// Drop lets go of one.
func (s *UnpinnedInner) Drop(id ebpf.MapID) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer delete(s.maps, id)
	return s.maps[id].Close()
}

// Close lets go of them all.
func (s *UnpinnedInner) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, m := range s.maps {
		_ = m.Close()
	}
}
