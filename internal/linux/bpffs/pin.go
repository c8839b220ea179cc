// Package bpffs keeps objects and small documents in the BPF file system.
//
// Nothing is open to other users. Whoever can open a map, even to read it, can pin it again in
// a file of their own and write to that.
package bpffs

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/cilium/ebpf"
)

const (
	pinMode      = 0o640
	documentName = "ssctl_document"
)

// Pinnable is a map, a program or a link.
type Pinnable interface {
	Pin(path string) error
}

// Pin gives an object that has no path its first one.
func Pin(object Pinnable, path string) error {
	if err := object.Pin(path); err != nil {
		return fmt.Errorf("pin %s: %w", path, err)
	}
	return os.Chmod(path, pinMode)
}

// OpenMap opens a pinned map. Reading needs no capability, only the file's permission.
func OpenMap(path string, writable bool) (*ebpf.Map, error) {
	m, err := ebpf.LoadPinnedMap(path, &ebpf.LoadPinOptions{ReadOnly: !writable})
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return m, nil
}

// ErrMalformed means that a pin holds something other than the document that was asked for.
var ErrMalformed = errors.New("not what ssctl stored there")

// Write stores a document as JSON, replacing an earlier one in a single step. The file system has
// no plain files, so the text becomes the one value of a frozen map.
func Write[T any](path string, document T) error {
	text, err := json.Marshal(document)
	if err != nil {
		return err
	}
	m, err := ebpf.NewMap(&ebpf.MapSpec{
		Name: documentName, Type: ebpf.Array, KeySize: 4, ValueSize: uint32(len(text)), MaxEntries: 1,
		Contents: []ebpf.MapKV{{Key: uint32(0), Value: text}},
	})
	if err != nil {
		return fmt.Errorf("write %s: %w", path, err)
	}
	defer func() { _ = m.Close() }()
	if err := m.Freeze(); err != nil {
		return fmt.Errorf("write %s: %w", path, err)
	}
	draft := path + "-draft"
	if err := os.RemoveAll(draft); err != nil {
		return err
	}
	if err := Pin(m, draft); err != nil {
		return err
	}
	return os.Rename(draft, path)
}

// Read returns a document that Write stored.
func Read[T any](path string) (document T, err error) {
	m, err := OpenMap(path, false)
	if err != nil {
		return document, err
	}
	defer m.Close()
	return decode[T](m, path)
}

// ReadByID is [Read] for a document that has no pin any longer. It takes CAP_SYS_ADMIN.
func ReadByID[T any](id ebpf.MapID) (document T, err error) {
	m, err := ebpf.NewMapFromID(id)
	if err != nil {
		return document, err
	}
	defer m.Close()
	if info, err := m.Info(); err != nil || info.Name != documentName {
		return document, cmp.Or(err, ErrMalformed)
	}
	return decode[T](m, m.String())
}

func decode[T any](m *ebpf.Map, name string) (document T, err error) {
	text, err := m.LookupBytes(uint32(0))
	if err == nil {
		err = json.Unmarshal(text, &document)
	}
	if err != nil {
		return document, fmt.Errorf("%s is %w: %w", name, ErrMalformed, err)
	}
	return document, nil
}
