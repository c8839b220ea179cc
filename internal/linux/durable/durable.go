// Package durable writes files that have to be whole after a crash.
package durable

import (
	"errors"
	"os"
	"path/filepath"
)

// Write replaces a file in one step, and makes its directory if need be. A failure leaves the old one.
func Write(path string, contents []byte) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	// The draft is hidden, so that nothing which reads the directory takes it for a file of its own.
	draft, err := os.Create(filepath.Join(dir, "."+filepath.Base(path)+".new"))
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	_, err = draft.Write(contents)
	if err := errors.Join(err, draft.Chmod(0o644), draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft.Name(), path); err != nil {
		return err
	}
	entries, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(entries.Sync(), entries.Close())
}
