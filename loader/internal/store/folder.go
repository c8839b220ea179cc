package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/cilium/ebpf"

	"ssctl/internal/linux/bpffs"
	"ssctl/internal/linux/structops"
	"ssctl/maps"
)

// Step follows each change that outlasts the process. Tests die in it.
var Step = func() {}

// The maps that the loader knows by name.
const (
	opsMap         = "ops"
	ParamsMap      = "params"
	CountersMap    = "counters"
	ArmsMap        = "arms"
	FlowsMap       = "flows"
	PathsMap       = "paths"
	PrefixesMap    = "prefixes"
	prefixOrderMap = "prefix_order"
	TimedMap       = "timed_flows"
	TimingsMap     = "arm_timings"
	EventsMap      = "events"
	ListeningMap   = "listening"
	innerMap       = "inner"
)

const (
	recordPin    = "record"
	linkPin      = "link"
	listenerLock = "listener"
)

// pin is a map's file. It carries the map's id, so the pins of two builds lie side by side until
// the record chooses, and a map that someone has put in another's place is noticed.
type pin struct {
	name string
	id   ebpf.MapID
}

func (p pin) String() string { return fmt.Sprintf("%s-%d", p.name, p.id) }

func anchorPin(ops ebpf.MapID) string { return fmt.Sprintf("anchor-%d", ops) }

func programPin(ops ebpf.MapID, offset uint32) string {
	return fmt.Sprintf("program-%d-%d", ops, offset)
}

// Folder holds the pins of one congestion control.
type Folder struct {
	Name, Dir string

	repaired bool
}

// AsRepaired returns the folder as it would read after [Folder.RestorePins].
func (f Folder) AsRepaired() Folder { return Folder{f.Name, f.Dir, true} }

func (f Folder) path(file string) string { return filepath.Join(f.Dir, file) }

// HasRecord reports whether the congestion control is loaded, as far as a look at the folder tells.
func (f Folder) HasRecord() bool { return f.has(recordPin) }

// has says yes in doubt, so that whoever goes on to open the file learns the cause.
func (f Folder) has(file string) bool {
	_, err := os.Lstat(f.path(file))
	return !errors.Is(err, fs.ErrNotExist)
}

func (f Folder) pin(object bpffs.Pinnable, file string) error {
	defer Step()
	return bpffs.Pin(object, f.path(file))
}

// pinMap leaves the descriptor as it is: the library would move a pin that it already has.
func (f Folder) pinMap(m *ebpf.Map, p pin) error {
	clone, err := m.Clone()
	if err != nil {
		return err
	}
	defer clone.Close()
	return f.pin(clone, p.String())
}

func (f Folder) remove(file string) error {
	defer Step()
	return os.RemoveAll(f.path(file))
}

// lostError is a pin that is missing or holds another map. It matches [fs.ErrNotExist].
type lostError struct{ name, pin string }

func (e lostError) Error() string {
	return fmt.Sprintf("%s has lost its pin %s; run 'ssctl upgrade %[1]s' to repair it", e.name, e.pin)
}

func (lostError) Unwrap() error { return fs.ErrNotExist }

func (f Folder) open(p pin, writable bool) (*ebpf.Map, error) {
	m, err := f.openPin(p, writable)
	if f.repaired && errors.Is(err, fs.ErrNotExist) {
		if m, idErr := ebpf.NewMapFromID(p.id); idErr == nil {
			return m, nil
		}
	}
	return m, err
}

func (f Folder) openPin(p pin, writable bool) (*ebpf.Map, error) {
	m, err := bpffs.OpenMap(f.path(p.String()), writable)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, lostError{f.Name, p.String()}
	}
	if err != nil {
		return nil, ExplainAccess(err)
	}
	id, err := structops.ID(m)
	if err == nil && id != p.id {
		err = lostError{f.Name, p.String()}
	}
	if err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

// inspect returns what the kernel says of some pinned code.
func (f Folder) inspect(id ebpf.MapID) (structops.State, error) {
	ops, err := f.open(pin{opsMap, id}, false)
	if err != nil {
		return structops.State{}, err
	}
	defer ops.Close()
	return structops.Inspect(ops)
}

// Users counts the sockets and namespaces that run this code, and its registration if it has one.
func (f Folder) Users(ops ...ebpf.MapID) int {
	total := 0
	for _, id := range ops {
		if state, err := f.inspect(id); err == nil {
			total += state.References
		}
	}
	return total
}

// innerPins returns the maps that the record's maps hold.
func (f Folder) innerPins(rec *Record) (pins []pin, err error) {
	for _, p := range rec.mapPins() {
		if p.name == opsMap {
			continue
		}
		outer, openErr := f.open(p, false)
		if openErr != nil {
			err = openErr
			continue
		}
		if outer.Type() == ebpf.ArrayOfMaps {
			if id, idErr := (maps.Swapped{Outer: outer}).ID(); idErr == nil {
				pins = append(pins, pin{innerMap, id})
			} else if !errors.Is(idErr, ebpf.ErrKeyNotExist) {
				err = idErr
			}
		}
		_ = outer.Close()
	}
	return pins, err
}

// tidy removes what the record does not need: an earlier build's pins, or an abandoned one's.
func (f Folder) tidy(rec *Record) error {
	inner, err := f.innerPins(rec)
	if errors.Is(err, fs.ErrNotExist) {
		return nil // A repair may want what is left.
	}
	if err != nil {
		return err
	}
	needed := append(f.timingPins(), recordPin, linkPin, listenerLock, anchorPin(rec.Ops))
	for _, p := range slices.Concat(rec.mapPins(), inner) {
		needed = append(needed, p.String())
	}
	for _, id := range rec.OldOps {
		needed = append(needed, pin{opsMap, id}.String())
	}
	entries, err := os.ReadDir(f.Dir)
	for _, entry := range entries {
		if !slices.Contains(needed, entry.Name()) {
			err = errors.Join(err, f.remove(entry.Name()))
		}
	}
	return err
}

// pinnedInner keeps inner maps in the folder.
type pinnedInner struct{ Folder }

func (s pinnedInner) Put(id ebpf.MapID, inner *ebpf.Map) error {
	return s.pinMap(inner, pin{innerMap, id})
}
func (s pinnedInner) Get(id ebpf.MapID) (*ebpf.Map, error) { return s.open(pin{innerMap, id}, false) }

func (s pinnedInner) Drop(id ebpf.MapID) error {
	Step() // after the swap
	return s.remove(pin{innerMap, id}.String())
}

// Discard unregisters and removes the folder, whatever it holds.
func (f Folder) Discard(ctx context.Context) error {
	if err := f.Unregister(ctx); err != nil {
		return err
	}
	if err := f.remove(recordPin); err != nil {
		return err
	}
	return os.RemoveAll(f.Dir)
}
