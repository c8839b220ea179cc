// Package store keeps the pins and the record of each congestion control in a BPF file system,
// registers their code with the kernel, and lets writers take turns.
package store

import (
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

// ErrNotLoaded means that the congestion control is not in the store.
var ErrNotLoaded = errors.New("not loaded")

// Store is ssctl's directory in one BPF file system.
type Store struct{ mountPoint string }

// At returns the store in the file system that is, or will be, mounted at dir.
func At(dir string) Store { return Store{bpffs.Locate(dir)} }

// Root is the store's directory. A file in it cannot be taken for a folder if its name is longer
// than the 15 characters of a congestion control's.
func (s Store) Root() string { return filepath.Join(s.mountPoint, "ssctl") }

// Folder returns the place of a congestion control's pins. The file system forbids dots, and names have no dashes.
func (s Store) Folder(name string) Folder {
	return Folder{Name: name, Dir: filepath.Join(s.Root(), strings.ReplaceAll(name, ".", "-"))}
}

// Names returns what is loaded, in order.
func (s Store) Names() ([]string, error) {
	names, err := s.FolderNames()
	return slices.DeleteFunc(names, func(name string) bool { return !s.Folder(name).HasRecord() }), err
}

// FolderNames includes what has pins but no record.
func (s Store) FolderNames() ([]string, error) {
	entries, err := os.ReadDir(s.Root())
	if errors.Is(err, fs.ErrNotExist) || err == nil && !bpffs.Mounted(s.Root()) {
		return nil, nil
	}
	if err != nil {
		return nil, ExplainAccess(err)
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

// Find returns a congestion control's record, or an error that says what to type instead.
func (s Store) Find(name string) (Folder, *Record, error) {
	if err := bpf.CheckName(name); err != nil {
		return Folder{}, nil, s.NotLoaded(name)
	}
	f := s.Folder(name)
	rec, err := f.Read()
	if errors.Is(err, fs.ErrNotExist) || err == nil && rec.Unloading {
		return f, nil, s.NotLoaded(name)
	}
	return f, rec, err
}

// NotLoaded returns [ErrNotLoaded] with advice.
func (s Store) NotLoaded(name string) error {
	names, _ := s.Names()
	names = slices.DeleteFunc(names, func(other string) bool { return other == name })
	advice := "see 'ssctl list' and 'ssctl load --help'"
	if _, err := bpf.Find(name); err == nil {
		advice = fmt.Sprintf("run 'ssctl load %s'", name)
	} else if len(names) > 0 {
		advice = suggest.Hint(name, names)
	}
	return invalid.Errorf("%q is %w; %s", name, ErrNotLoaded, advice)
}

// ExplainAccess adds advice to an error of permission.
func ExplainAccess(err error) error {
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w; repeat the command with sudo", err)
	}
	return err
}
