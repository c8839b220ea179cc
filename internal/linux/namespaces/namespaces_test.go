package namespaces_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"ssctl/internal/linux/namespaces"
	"ssctl/internal/testing/kerneltest"
)

func find(t *testing.T, made *kerneltest.NetNS) namespaces.Namespace {
	t.Helper()
	var stat unix.Stat_t
	if err := unix.Fstat(made.FD(), &stat); err != nil {
		t.Fatal(err)
	}
	list, err := namespaces.List()
	if err != nil {
		t.Fatal(err)
	}
	i := slices.IndexFunc(list, func(ns namespaces.Namespace) bool { return ns.Inode == stat.Ino })
	if i < 1 || !list[0].Own {
		t.Fatalf("want the caller's namespace first and %d after it, got %v", stat.Ino, list)
	}
	return list[i]
}

func TestANamespaceHeldOnlyByADescriptorIsFoundAndEntered(t *testing.T) {
	made := kerneltest.NewNetNS(t)
	var want, got uint64
	made.Do(t, func() { want, _ = namespaces.Cookie() })
	err := find(t, made).Do(func() (err error) {
		got, err = namespaces.Cookie()
		return err
	})
	if outside, _ := namespaces.Cookie(); err != nil || got != want || got == outside {
		t.Errorf("ran in namespace %d (%v), want %d; the caller is in %d", got, err, want, outside)
	}
}

func TestAMountedNamespaceGetsTheNameOfItsFile(t *testing.T) {
	made := kerneltest.NewNetNS(t)
	point := filepath.Join(t.TempDir(), "two words")
	if err := errors.Join(os.WriteFile(point, nil, 0o600), unix.Mount(made.Path(), point, "", unix.MS_BIND, "")); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Unmount(point, unix.MNT_DETACH) })
	if got := find(t, made).String(); got != `namespace "two words"` {
		t.Errorf("got %s", got)
	}
}
