// Package cgroup finds the place in the cgroup v2 hierarchy where a program sees the most sockets.
package cgroup

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"ssctl/internal/linux/namespaces"
)

// Open opens a cgroup's directory. Where that holds version 1, it takes version 2 from below it.
func Open(dir string) (*os.File, error) {
	for _, path := range []string{dir, filepath.Join(dir, "unified")} {
		var system unix.Statfs_t
		if unix.Statfs(path, &system) == nil && system.Type == unix.CGROUP2_SUPER_MAGIC {
			return os.Open(path)
		}
	}
	return nil, fmt.Errorf("%s is no directory of cgroup v2", dir)
}

// IsRoot reports whether every process of the host is in or below the cgroup.
func IsRoot(cgroup *os.File) bool {
	// Only the root lacks this file.
	return errors.Is(unix.Faccessat(int(cgroup.Fd()), "cgroup.type", unix.F_OK, 0), unix.ENOENT)
}

// Widest opens the root or, in a container, the highest cgroup within reach.
func Widest() (widest *os.File, err error) {
	// "ip netns exec" covers the mounts with a fresh /sys. The first process or the shell still sees them.
	for _, dir := range slices.Concat(mountsOf(os.Getpid()), mountsOf(1), mountsOf(os.Getppid())) {
		switch found, err := Open(dir); {
		case err != nil:
		case IsRoot(found):
			_ = widest.Close()
			return found, nil
		case widest == nil:
			widest = found
		default:
			_ = found.Close()
		}
	}
	if widest != nil {
		return widest, nil
	}
	if widest, err = openOwn(); err != nil {
		return nil, fmt.Errorf("no cgroup v2 is mounted, and none could be (%w)", err)
	}
	return widest, nil
}

// ByID opens the cgroup with this id, which is its directory's inode number, if that is within reach.
func ByID(id uint64) (found *os.File, err error) {
	widest, err := Widest()
	if err != nil {
		return nil, err
	}
	defer widest.Close()
	root := fmt.Sprintf("/proc/self/fd/%d/", widest.Fd())
	err = fs.ErrNotExist
	_ = filepath.WalkDir(root, func(path string, entry fs.DirEntry, _ error) error { // Cgroups come and go.
		var dir unix.Stat_t
		if entry != nil && entry.IsDir() && unix.Stat(path, &dir) == nil && dir.Ino == id {
			found, err = os.Open(path)
			return fs.SkipAll
		}
		return nil
	})
	return found, err
}

func mountsOf(pid int) (dirs []string) {
	root := "/"
	if pid != os.Getpid() {
		root = fmt.Sprintf("/proc/%d/root", pid)
	}
	mounts, _ := procfs.GetProcMounts(pid) // What cannot be read offers nothing.
	for _, mount := range mounts {
		if mount.FSType == "cgroup2" {
			dirs = append(dirs, filepath.Join(root, mount.MountPoint))
		}
	}
	return dirs
}

// openOwn opens the caller's cgroup through a mount that is attached nowhere. It does so from a new
// cgroup namespace, since a mount from the first one would reset the host's mount options.
func openOwn() (cgroup *os.File, err error) {
	err = namespaces.OnThrowawayThread(func() (err error) {
		if err = unix.Unshare(unix.CLONE_NEWCGROUP); err == nil {
			cgroup, err = mountDetached()
		}
		return err
	})
	return cgroup, err
}

func mountDetached() (*os.File, error) {
	system, err := unix.Fsopen("cgroup2", unix.FSOPEN_CLOEXEC)
	if err != nil {
		return nil, err
	}
	defer unix.Close(system)
	if err := unix.FsconfigCreate(system); err != nil {
		return nil, err
	}
	mount, err := unix.Fsmount(system, unix.FSMOUNT_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer unix.Close(mount)
	dir, err := unix.Openat(mount, ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(dir), "the cgroup of this process"), nil
}
