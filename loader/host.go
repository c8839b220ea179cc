// Package loader registers congestion controls with the kernel, and finds, upgrades and
// unregisters them.
//
// A [Host] reads what is loaded, without a lock or a capability. A [Session] changes it, under the
// writers' lock. [LoadPrivate] registers an algorithm for the life of one process.
package loader

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"ssctl/bpf"
	"ssctl/internal/linux/bpffs"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/suggest"
)

// DefaultBPFFS is where the BPF file system usually is.
const DefaultBPFFS = "/sys/fs/bpf"

// ErrNotLoaded means that there is no registration of that name.
var ErrNotLoaded = errors.New("not loaded")

// Host is the registrations that are pinned in one BPF file system.
type Host struct {
	// BPFFS is a directory on that file system. Empty means [DefaultBPFFS].
	BPFFS string
	// Notify, if set, gets remarks for the operator, such as that an interrupted change was completed.
	Notify func(remark string)
}

func (h Host) notef(format string, args ...any) {
	if h.Notify != nil {
		h.Notify(fmt.Sprintf(format, args...))
	}
}

func (h Host) mountPoint() string { return bpffs.Locate(cmp.Or(h.BPFFS, DefaultBPFFS)) }
func (h Host) root() string       { return filepath.Join(h.mountPoint(), "ssctl") }

// lockName cannot be a folder's name, which has at most 15 characters.
const lockName = "lock-for-writers"

// folder returns the place of a name's pins. The file system forbids dots, and names have no dashes.
func (h Host) folder(name string) folder {
	return folder{name, filepath.Join(h.root(), strings.ReplaceAll(name, ".", "-"))}
}

// Names returns what is loaded, in order.
func (h Host) Names() ([]string, error) {
	names, err := h.folderNames()
	return slices.DeleteFunc(names, func(name string) bool { return !h.folder(name).has(recordPin) }), err
}

// folderNames includes the names that have pins but no record.
func (h Host) folderNames() ([]string, error) {
	entries, err := os.ReadDir(h.root())
	if errors.Is(err, fs.ErrNotExist) || err == nil && !bpffs.Mounted(h.root()) {
		return nil, nil
	}
	if err != nil {
		return nil, explainAccess(err)
	}
	var names []string
	for _, entry := range entries {
		if name := strings.ReplaceAll(entry.Name(), "-", "."); entry.IsDir() && bpf.CheckName(name) == nil {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names, nil
}

// find returns a name's record, or an error that says what to type instead.
func (h Host) find(name string) (folder, *record, error) {
	if err := bpf.CheckName(name); err != nil {
		return folder{}, nil, h.notLoaded(name)
	}
	f := h.folder(name)
	rec, err := f.read()
	if errors.Is(err, fs.ErrNotExist) || err == nil && rec.Unloading {
		return f, nil, h.notLoaded(name)
	}
	return f, rec, err
}

func (h Host) notLoaded(name string) error {
	names, _ := h.Names()
	names = slices.DeleteFunc(names, func(other string) bool { return other == name })
	advice := "see 'ssctl list' and 'ssctl load --help'"
	if _, err := bpf.Find(name); err == nil {
		advice = fmt.Sprintf("run 'ssctl load %s'", name)
	} else if len(names) > 0 {
		advice = suggest.Hint(name, names)
	}
	return invalid.Errorf("%q is %w; %s", name, ErrNotLoaded, advice)
}

func explainAccess(err error) error {
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w; repeat the command with sudo", err)
	}
	return err
}
