package namespaces

import (
	"errors"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

func TestAPathThatNowLeadsElsewhereIsNotOpened(t *testing.T) {
	pipe := filepath.Join(t.TempDir(), "pipe")
	if err := unix.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	err := Namespace{Inode: 1, paths: []string{pipe, ownPath}}.Do(func() error { return nil })
	if !errors.Is(err, ErrUnreachable) {
		t.Errorf("got %v", err)
	}
}
