package bpffs

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"ssctl/internal/linux/capability"
	"ssctl/internal/text/invalid"
)

const (
	initRoot = "/proc/1/root"
	// source marks the mounts that are ours to remove.
	source = "ssctl"
)

// Locate returns the way to the BPF file system at dir. "ip netns exec" covers the host's with a
// fresh /sys; the first process still sees it.
func Locate(dir string) string {
	if !Mounted(dir) && belowForeignSysfs(dir) && Mounted(initRoot+dir) {
		return initRoot + dir
	}
	return dir
}

// Mounted reports whether dir is on a BPF file system.
func Mounted(dir string) bool {
	var system unix.Statfs_t
	return unix.Statfs(dir, &system) == nil && system.Type == unix.BPF_FS_MAGIC
}

func belowForeignSysfs(dir string) bool {
	var ours, hosts unix.Stat_t
	return strings.HasPrefix(filepath.Clean(dir), "/sys/") &&
		unix.Stat("/sys", &ours) == nil && unix.Stat(initRoot+"/sys", &hosts) == nil && ours.Dev != hosts.Dev
}

// Mount sees to it that dir is on a BPF file system, and stays so until release. That unmounts a
// file system which some ssctl mounted, if it is empty and nobody else is using it.
func Mount(ctx context.Context, dir string) (release func(), err error) {
	if err := prepare(dir); err != nil {
		return nil, err
	}
	if !Mounted(dir) || mountedByUs(dir) {
		defer takeTurns(ctx, dir)()
	}
	if err := mountOnEmpty(dir); err != nil {
		return nil, err
	}
	fd, err := unix.Open(dir, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: dir, Err: err}
	}
	return func() {
		_ = unix.Close(fd)
		unmountIfUnused(ctx, dir)
	}, nil
}

// prepare makes the directory, if a file system can be mounted there or is above it.
func prepare(dir string) error {
	if Mounted(dir) {
		return nil
	}
	if _, err := os.Stat(dir); errors.Is(err, os.ErrPermission) {
		return fmt.Errorf("%w; repeat the command with sudo", err)
	}
	if Mounted(filepath.Dir(dir)) {
		return Mkdir(dir)
	}
	if err := CheckMountable(dir); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return invalid.Errorf("cannot mount a BPF file system: %w; give --bpffs an empty directory", err)
	}
	return nil
}

// CheckMountable says why this process cannot make a lasting mount at dir, if it cannot.
func CheckMountable(dir string) error {
	if belowForeignSysfs(dir) {
		return fmt.Errorf("no BPF file system is mounted at %s, and one mounted here would vanish with this private /sys, as under 'ip netns exec'; run the command outside, or enter the namespace with 'nsenter --net'", dir)
	}
	if os.Getpid() == 1 {
		return fmt.Errorf("no BPF file system is mounted at %s, and one mounted here would vanish with this container; mount one on the host, and pass it in", dir)
	}
	return capability.Require("mounting a BPF file system at "+dir, capability.SysAdmin)
}

func mountOnEmpty(dir string) error {
	if Mounted(dir) {
		return nil
	}
	if entries, _ := os.ReadDir(dir); len(entries) > 0 {
		return invalid.Errorf("%s is no BPF file system, and mounting one would hide the files in it; give --bpffs an empty directory", dir)
	}
	if err := unix.Mount(source, dir, "bpf", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "mode=0755"); err != nil {
		return fmt.Errorf("cannot mount a BPF file system at %s: %w; mount one, or name another with --bpffs", dir, err)
	}
	return nil
}

// takeTurns keeps a command from mounting over, or unmounting, what another is about to use.
// Anyone can lock the directory above, though, so a lock that stays taken is passed by.
func takeTurns(ctx context.Context, dir string) (done func()) {
	const patience = 2 * time.Second
	unlock, err := wait(ctx, filepath.Dir(filepath.Clean(dir)), unix.LOCK_EX, patience)
	if err != nil {
		return func() {}
	}
	return unlock
}

func unmountIfUnused(ctx context.Context, dir string) {
	if !empty(dir) || !mountedByUs(dir) {
		return
	}
	defer takeTurns(context.WithoutCancel(ctx), dir)()
	if empty(dir) && mountedByUs(dir) {
		_ = unix.Unmount(dir, unix.UMOUNT_NOFOLLOW) // It is busy while another session lasts.
	}
}

// empty overlooks the files that the kernel itself puts there, which alone have dots.
func empty(dir string) bool {
	entries, err := os.ReadDir(dir)
	return err == nil && !slices.ContainsFunc(entries, func(entry os.DirEntry) bool { return !strings.Contains(entry.Name(), ".") })
}

func mountedByUs(dir string) bool {
	var stat unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, dir, 0, unix.STATX_MNT_ID, &stat) != nil {
		return false
	}
	table, _ := procfs.GetMounts()
	return slices.ContainsFunc(table, func(m *procfs.MountInfo) bool {
		return uint64(m.MountID) == stat.Mnt_id && m.FSType == "bpf" && m.Source == source
	})
}
