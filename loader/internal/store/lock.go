package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"ssctl/internal/linux/bpffs"
	"ssctl/internal/poll"
)

const (
	// A writer holds the lock for a fraction of a second.
	quietWait = 2 * time.Second
	lockWait  = 2 * time.Minute
)

func (s Store) lockPath() string { return filepath.Join(s.Root(), "lock-for-writers") }

// Lock takes the writers' lock, mounting the file system if need be. It calls waiting if that takes
// long. If the store is empty by then, release leaves no file behind.
func (s Store) Lock(ctx context.Context, waiting func()) (release func() error, err error) {
	unmount, err := bpffs.Mount(ctx, s.mountPoint)
	if err != nil {
		return nil, err
	}
	var unlock func()
	try := func() (bool, error) {
		err := bpffs.MkdirTrusted(s.Root())
		if err == nil {
			unlock, err = bpffs.TryLock(s.lockPath())
		}
		if errors.Is(err, bpffs.ErrLocked) || errors.Is(err, fs.ErrNotExist) {
			return false, nil
		}
		return true, ExplainAccess(err)
	}
	if err = poll.Until(ctx, quietWait, try); errors.Is(err, poll.ErrTimeout) {
		waiting()
		err = poll.Until(ctx, lockWait, try)
	}
	if errors.Is(err, poll.ErrTimeout) {
		err = fmt.Errorf("another process has held %s for %v; find it with 'lslocks'", s.lockPath(), lockWait)
	}
	if err != nil {
		unmount()
		return nil, err
	}
	return func() error {
		defer unmount()
		defer unlock()
		names, err := s.FolderNames()
		if err == nil && len(names) == 0 {
			// Both fail, rightly, if another session has begun to use them.
			_, _ = os.Remove(s.lockPath()), os.Remove(s.Root())
		}
		return err
	}, nil
}

// Share lets a change that is under way end, and holds off the next one until unlock.
func (s Store) Share(ctx context.Context) (unlock func(), err error) {
	return bpffs.Share(ctx, s.lockPath(), quietWait)
}
