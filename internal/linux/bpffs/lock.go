package bpffs

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/internal/poll"
)

// ErrLocked means that another process holds the lock.
var ErrLocked = errors.New("locked")

// TryLock makes a directory that only its owner can open, and so lock, and takes that lock alone.
// It ends with the process at the latest. The holder may remove the directory.
func TryLock(dir string) (unlock func(), err error) {
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	return try(dir, unix.LOCK_EX)
}

// Share takes the lock together with other readers. After limit it gives up with [poll.ErrTimeout].
func Share(ctx context.Context, dir string, limit time.Duration) (unlock func(), err error) {
	return wait(ctx, dir, unix.LOCK_SH, limit)
}

func wait(ctx context.Context, dir string, how int, limit time.Duration) (unlock func(), err error) {
	err = poll.Until(ctx, limit, func() (bool, error) {
		if unlock, err = try(dir, how); errors.Is(err, ErrLocked) {
			return false, nil
		}
		return true, err
	})
	return unlock, err
}

func try(dir string, how int) (unlock func(), err error) {
	file, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	unlock = func() {
		// A child between fork and exec shares the descriptor, so closing is not enough.
		_ = unix.Flock(int(file.Fd()), unix.LOCK_UN)
		_ = file.Close()
	}
	err = os.NewSyscallError("flock", unix.Flock(int(file.Fd()), how|unix.LOCK_NB))
	if errors.Is(err, unix.EWOULDBLOCK) || err == nil && !stillAt(file, dir) {
		err = ErrLocked
	}
	if err != nil {
		unlock()
		return nil, err
	}
	return unlock, nil
}

func stillAt(file *os.File, path string) bool {
	held, heldErr := file.Stat()
	named, namedErr := os.Stat(path)
	return heldErr == nil && namedErr == nil && os.SameFile(held, named)
}
