package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"ssctl/internal/linux/bpffs"
	"ssctl/internal/linux/structops"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/poll"
	"ssctl/internal/text/invalid"
)

// The kernel frees a link some time after its last pin or process has gone.
const linkRelease = 2 * time.Second

// Register hands the name to the record's code, however far an earlier attempt came.
func (f Folder) Register(ctx context.Context, rec *Record) error {
	ops, err := f.open(pin{opsMap, rec.Ops}, true)
	if err != nil {
		return err
	}
	defer ops.Close()
	if rec.Linked {
		err = f.registerByLink(ctx, ops)
	} else {
		err = f.registerByFilling(rec, ops)
	}
	if errors.Is(err, unix.EEXIST) {
		return NameTaken(f.Name)
	} else if err != nil {
		return fmt.Errorf("register %s: %w", f.Name, err)
	}
	return nil
}

func (f Folder) registerByLink(ctx context.Context, ops *ebpf.Map) error {
	if link, err := structops.OpenLink(f.path(linkPin)); err == nil {
		defer link.Close()
		if target, err := link.Target(); err != nil {
			return err
		} else if target != 0 {
			defer Step()
			return link.Swap(ops)
		}
	} else if errors.Is(err, fs.ErrPermission) {
		return err
	}
	if err := f.remove(linkPin); err != nil {
		return err
	}
	var link *structops.Link
	var err error
	_ = poll.Until(ctx, linkRelease, func() (bool, error) {
		link, err = structops.Attach(ops)
		return !errors.Is(err, unix.EEXIST), nil
	})
	if err != nil {
		return err
	}
	defer link.Close()
	Step()
	return f.pin(link, linkPin)
}

// registerByFilling leaves the name missing between two system calls.
func (f Folder) registerByFilling(rec *Record, ops *ebpf.Map) error {
	if state, err := structops.Inspect(ops); err != nil || state.Filled {
		return err
	}
	value := structops.Value{Bytes: rec.Pending.Value, Programs: map[uint32]*ebpf.Program{}}
	for _, offset := range rec.Pending.Programs {
		program, err := ebpf.LoadPinnedProgram(f.path(programPin(rec.Ops, offset)), nil)
		if err != nil {
			return err
		}
		defer program.Close()
		value.Programs[offset] = program
	}
	if err := f.unregisterUnlinked(); err != nil {
		return err
	}
	defer Step()
	return value.Fill(ops)
}

// unlinkedHolder opens whichever of the folder's ops holds the name without a link, or returns nil.
func (f Folder) unlinkedHolder() (*ebpf.Map, error) {
	entries, err := os.ReadDir(f.Dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), opsMap+"-") {
			continue
		}
		ops, err := bpffs.OpenMap(f.path(entry.Name()), true)
		if errors.Is(err, fs.ErrPermission) {
			return nil, err
		} else if err != nil {
			continue
		}
		if state, err := structops.Inspect(ops); err == nil && state.Registered {
			return ops, nil
		}
		_ = ops.Close()
	}
	return nil, err
}

func (f Folder) unregisterUnlinked() error {
	holder, err := f.unlinkedHolder()
	if holder == nil {
		return err
	}
	defer holder.Close()
	defer Step()
	return structops.Unregister(holder)
}

// HoldsName reports whether the folder's pins keep the name registered, whatever the record says.
func (f Folder) HoldsName() bool {
	if link, err := structops.OpenLink(f.path(linkPin)); err == nil {
		defer link.Close()
		target, _ := link.Target()
		return target != 0
	}
	holder, _ := f.unlinkedHolder()
	defer holder.Close()
	return holder != nil
}

// Unregister takes away the name, if the folder's pins hold it.
func (f Folder) Unregister(ctx context.Context) error {
	link, err := structops.OpenLink(f.path(linkPin))
	if errors.Is(err, fs.ErrPermission) {
		return ExplainAccess(err)
	} else if err != nil {
		return f.unregisterUnlinked()
	}
	target, err := link.Target()
	if err != nil || target == 0 {
		return errors.Join(err, link.Close())
	}
	// While the pin lasts, a later session can try again.
	if detached, err := link.End(); detached || err != nil {
		Step()
		return err
	}
	if err := f.remove(linkPin); err != nil {
		return err
	}
	return awaitRelease(context.WithoutCancel(ctx), f.Name)
}

// endLink returns once the name is gone.
func endLink(ctx context.Context, link *structops.Link, name string) error {
	if detached, err := link.End(); detached || err != nil {
		return err
	}
	return awaitRelease(ctx, name)
}

func awaitRelease(ctx context.Context, name string) error {
	err := poll.Until(ctx, linkRelease, func() (bool, error) {
		exists, err := tcpcc.Exists(name)
		return !exists, err
	})
	if errors.Is(err, poll.ErrTimeout) {
		return fmt.Errorf("%s stays registered while another process holds its link; find that with 'bpftool link'", name)
	}
	return err
}

// ForgetOldCode lets the kernel free the code that nothing runs any longer.
func (f Folder) ForgetOldCode(rec *Record) error {
	used := slices.DeleteFunc(slices.Clone(rec.OldOps), func(id ebpf.MapID) bool { return f.Users(id) == 0 })
	fewer := len(used) < len(rec.OldOps)
	if rec.OldOps = used; f.forgetOldMaps(rec) || fewer {
		if err := f.Write(rec); err != nil {
			return err
		}
	}
	return f.tidy(rec)
}

// AwaitUnpinnedLink gives the kernel time to free a link whose pin an interrupted unload has removed.
func (f Folder) AwaitUnpinnedLink(ctx context.Context, rec *Record) {
	if rec.Linked && !f.has(linkPin) {
		_ = awaitRelease(ctx, f.Name) // If the name stays, it is someone else's by now.
	}
}

// ForeignOwner explains a congestion control that is registered, but not in this store.
const ForeignOwner = "it belongs to the kernel, another program, or an ssctl with another --bpffs, which 'ssctl status' would show"

// NameTaken is the error for a name that someone else has registered.
func NameTaken(name string) error {
	return invalid.Errorf("the name %s is taken: %s; choose another with --as", name, ForeignOwner)
}
