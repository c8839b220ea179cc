package loader

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
	"ssctl/internal/linux/structops"
)

const privatePrefix = "ssctl_"

// LoadPrivate registers an algorithm under a new random name, without pins. Keys missing from
// values have their defaults. Close unregisters it, and so does the end of the process, except
// on a kernel without links: there the next load or session with CAP_SYS_ADMIN does.
func LoadPrivate(algorithm *bpf.Algorithm, values bpf.Values) (*Registration, error) {
	if err := algorithm.Check(values); err != nil {
		return nil, err
	}
	k, err := probeToLoad()
	if err != nil {
		return nil, err
	}
	if err := k.sweep(); err != nil {
		return nil, err
	}
	layouts, err := algorithm.Layouts()
	if err != nil {
		return nil, err
	}
	name := privatePrefix + strings.ToLower(rand.Text()[:9])
	v, err := k.verify(algorithmCode(algorithm), name, layouts, nil)
	if err != nil {
		return nil, err
	}
	shelf := &memoryShelf{maps: map[ebpf.MapID]*ebpf.Map{}}
	r := v.registration(name, folder{}, shelf)
	unregister := func() error { return nil }
	r.end = func() error {
		defer v.close()
		defer shelf.close()
		return unregister()
	}
	if err := r.setValues(values); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	end, err := v.registerUnpinned(name)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("register %s: %w", algorithm.Name, err), r.Close())
	}
	unregister = end
	return r, nil
}

func (v *verified) registerUnpinned(name string) (unregister func() error, err error) {
	if !v.record.Linked {
		return func() error { return structops.Unregister(v.ops) }, v.value.Fill(v.ops)
	}
	link, err := structops.Attach(v.ops)
	return func() error { return endLink(context.Background(), link, name) }, err
}

// memoryShelf keeps inner maps open.
type memoryShelf struct {
	mu   sync.Mutex
	maps map[ebpf.MapID]*ebpf.Map
}

func (s *memoryShelf) Put(id ebpf.MapID, inner *ebpf.Map) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.maps[id], err = inner.Clone()
	return err
}

func (s *memoryShelf) Get(id ebpf.MapID) (*ebpf.Map, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.maps[id] == nil {
		return nil, fs.ErrNotExist
	}
	return s.maps[id].Clone()
}

func (s *memoryShelf) Drop(id ebpf.MapID) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer delete(s.maps, id)
	return s.maps[id].Close()
}

func (s *memoryShelf) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, inner := range s.maps {
		_ = inner.Close()
	}
}
