package loader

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
)

// The kernel frees a link some time after its last pin or process has gone.
const linkRelease = 2 * time.Second

// register hands the name to the record's code, however far an earlier attempt came.
func (s *Session) register(f folder, rec *record) error {
	ops, err := f.open(pin{opsMap, rec.Ops}, true)
	if err != nil {
		return err
	}
	defer ops.Close()
	if rec.Linked {
		err = s.registerByLink(f, ops)
	} else {
		err = f.registerByFilling(rec, ops)
	}
	if errors.Is(err, unix.EEXIST) {
		return nameTaken(f.name)
	} else if err != nil {
		return fmt.Errorf("register %s: %w", f.name, err)
	}
	return nil
}

func (s *Session) registerByLink(f folder, ops *ebpf.Map) error {
	if link, err := structops.OpenLink(f.path(linkPin)); err == nil {
		defer link.Close()
		if target, err := link.Target(); err != nil {
			return err
		} else if target != 0 {
			defer step()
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
	_ = poll.Until(s.ctx, linkRelease, func() (bool, error) {
		link, err = structops.Attach(ops)
		return !errors.Is(err, unix.EEXIST), nil
	})
	if err != nil {
		return err
	}
	defer link.Close()
	step()
	return f.pin(link, linkPin)
}

// registerByFilling leaves the name missing between two system calls.
func (f folder) registerByFilling(rec *record, ops *ebpf.Map) error {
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
	defer step()
	return value.Fill(ops)
}

// unlinkedHolder opens whichever of the folder's ops holds the name without a link, or returns nil.
func (f folder) unlinkedHolder() (*ebpf.Map, error) {
	entries, err := os.ReadDir(f.dir)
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

func (f folder) unregisterUnlinked() error {
	holder, err := f.unlinkedHolder()
	if holder == nil {
		return err
	}
	defer holder.Close()
	defer step()
	return structops.Unregister(holder)
}

// holdsName reports whether the folder's pins keep the name registered, whatever the record says.
func (f folder) holdsName() bool {
	if link, err := structops.OpenLink(f.path(linkPin)); err == nil {
		defer link.Close()
		target, _ := link.Target()
		return target != 0
	}
	holder, _ := f.unlinkedHolder()
	defer holder.Close()
	return holder != nil
}

// unregister takes away the name, if the folder's pins hold it.
func (s *Session) unregister(f folder) error {
	link, err := structops.OpenLink(f.path(linkPin))
	if errors.Is(err, fs.ErrPermission) {
		return explainAccess(err)
	} else if err != nil {
		return f.unregisterUnlinked()
	}
	target, err := link.Target()
	if err != nil || target == 0 {
		return errors.Join(err, link.Close())
	}
	// While the pin lasts, a later session can try again.
	if detached, err := link.End(); detached || err != nil {
		step()
		return err
	}
	if err := f.remove(linkPin); err != nil {
		return err
	}
	return awaitRelease(context.WithoutCancel(s.ctx), f.name)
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

// settle points the defaults at the code that has the name now, and ends the change.
func (s *Session) settle(f folder, rec *record) (Outcome, error) {
	outcome := Outcome{Name: f.name, Algorithm: rec.Algorithm}
	// A default can also be left from a registration of which no pin remains.
	if rec.Pending != nil && (len(rec.OldOps) > 0 || rec.Previous.Stale) || f.users(rec.OldOps...) > 0 {
		itself := func(uint64) []string { return []string{f.name} }
		rewriteDefaults(&outcome, itself)
		if len(outcome.Defaults) > 0 && f.users(rec.OldOps...) > 0 {
			rewriteDefaults(&outcome, itself) // A namespace made meanwhile has inherited the old code.
		}
	}
	if rec.Pending != nil {
		rec.Pending, rec.Previous.Stale = nil, false
		if err := f.write(rec); err != nil {
			return outcome, err
		}
	}
	outcome.OldUsers = f.users(rec.OldOps...)
	return outcome, f.forgetOldCode(rec)
}

// forgetOldCode lets the kernel free the code that nothing runs any longer.
func (f folder) forgetOldCode(rec *record) error {
	used := slices.DeleteFunc(slices.Clone(rec.OldOps), func(id ebpf.MapID) bool { return f.users(id) == 0 })
	if len(used) < len(rec.OldOps) {
		rec.OldOps = used
		if err := f.write(rec); err != nil {
			return err
		}
	}
	return f.tidy(rec)
}
