package bpffs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// With set-group-ID, a group that the operator once gave to the tree reaches later pins too.
const dirMode = 0o750 | fs.ModeSetgid

// Mkdir makes a directory unless it exists.
func Mkdir(path string) error {
	err := os.Mkdir(path, dirMode)
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	if err != nil {
		return err
	}
	// Without CAP_FSETID, a needless chmod would clear an inherited set-group-ID bit.
	if made, err := os.Stat(path); err == nil && made.Mode() == fs.ModeDir|dirMode {
		return nil
	}
	return os.Chmod(path, dirMode)
}

// MkdirTrusted is [Mkdir] in a place where anyone may have taken the name first, as in a BPF file
// system that was mounted without a mode. It takes over what another user has put there, unless that
// holds pins. [fs.ErrNotExist] means that it is worth another try.
func MkdirTrusted(path string) error {
	if err := Mkdir(path); err != nil {
		return err
	}
	var parent, found unix.Stat_t
	if err := errors.Join(unix.Stat(filepath.Dir(path), &parent), unix.Lstat(path, &found)); err != nil {
		return err
	}
	if parent.Mode&unix.S_IWOTH == 0 {
		return nil
	}
	if !trusted(found) {
		if err := takeOver(path); errors.Is(err, fs.ErrNotExist) {
			return err
		} else if err != nil {
			return fmt.Errorf("%s belongs to user %d (%w); remove it, or choose another place with --bpffs", path, found.Uid, err)
		}
	}
	return removeUntrusted(path)
}

func trusted(file unix.Stat_t) bool { return file.Uid == 0 || int(file.Uid) == os.Geteuid() }

func takeOver(path string) error {
	dir, err := os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	if errors.Is(err, unix.ENOTDIR) || errors.Is(err, unix.ELOOP) {
		if err := unix.Unlink(path); err != nil {
			return err
		}
		return fs.ErrNotExist
	} else if err != nil {
		return err
	}
	defer func() { _ = dir.Close() }()
	err = filepath.WalkDir(path, func(_ string, entry fs.DirEntry, _ error) error {
		if entry != nil && entry.Type().IsRegular() {
			return errors.New("it holds pins")
		}
		return nil
	})
	if err == nil {
		err = dir.Chown(os.Geteuid(), os.Getegid())
	}
	if err == nil {
		err = dir.Chmod(dirMode)
	}
	return err
}

// removeUntrusted removes what the owner before [takeOver] left, such as a lock that they still hold.
func removeUntrusted(dir string) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		var file unix.Stat_t
		if path := filepath.Join(dir, entry.Name()); unix.Lstat(path, &file) == nil && !trusted(file) {
			err = errors.Join(err, os.RemoveAll(path))
		}
	}
	return err
}
