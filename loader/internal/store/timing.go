package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"

	"ssctl/internal/linux/cgroup"
)

// timingPrefix begins the pin of a policy's link to a cgroup. The id of the code that it serves follows.
const timingPrefix = "timing-"

func timingPin(ops ebpf.MapID) string { return fmt.Sprint(timingPrefix, ops) }

func (f Folder) timingPins() (files []string) {
	entries, _ := os.ReadDir(f.Dir) // Whoever goes on to use the folder learns the cause.
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), timingPrefix) {
			files = append(files, entry.Name())
		}
	}
	return files
}

// openTiming fails for a link whose cgroup has been removed.
func (f Folder) openTiming(file string) (link.Link, error) {
	l, err := link.LoadPinnedLink(f.path(file), nil)
	if err != nil {
		return nil, err
	}
	info, err := l.Info()
	if err == nil && (info.Cgroup() == nil || info.Cgroup().CgroupId == 0) {
		err = fs.ErrNotExist
	}
	if err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

// Timed reports whether a program times responses for the policy's present code.
func (h *Handle) Timed() bool {
	l, err := h.Folder.openTiming(timingPin(h.Record.Ops))
	if err != nil {
		// A link opens only for writing, so a reader goes by the pin.
		return !errors.Is(err, fs.ErrNotExist) && h.Folder.has(timingPin(h.Record.Ops))
	}
	_ = l.Close()
	return true
}

// timesOldConnections reports whether a pin is that of a program with earlier generations of the
// maps. Only that can go on timing the connections that it has begun with.
func (r *Record) timesOldConnections(file string) bool {
	return slices.ContainsFunc(r.OldMaps, func(m oldMap) bool { return m.Name == TimingsMap && timingPin(m.newestCode()) == file })
}

// StartTiming puts the program in the place of an earlier one with the same maps, in one step, or
// beside one with others. Without either, it attaches it to the cgroup that open returns.
func (h *Handle) StartTiming(program *ebpf.Program, open func() (*os.File, error)) error {
	f := h.Folder
	for _, file := range f.timingPins() {
		l, err := f.openTiming(file)
		if err != nil {
			if err := f.remove(file); err != nil {
				return err
			}
			continue
		}
		defer l.Close()
		if h.Record.timesOldConnections(file) {
			open = cgroupOf(l, open)
			continue
		}
		defer Step()
		if err := l.Update(program); err != nil {
			return err
		}
		return os.Rename(f.path(file), f.path(timingPin(h.Record.Ops)))
	}
	cgroup, err := open()
	if err != nil {
		return err
	}
	defer cgroup.Close()
	l, err := AttachTiming(cgroup, program)
	if err != nil {
		return err
	}
	defer l.Close()
	return f.pin(l, timingPin(h.Record.Ops))
}

// AttachTiming runs the program for every socket in and below the cgroup, until the link is closed.
func AttachTiming(cgroup *os.File, program *ebpf.Program) (link.Link, error) {
	l, err := link.AttachRawLink(link.RawLinkOptions{Target: int(cgroup.Fd()), Program: program, Attach: ebpf.AttachCGroupSockOps})
	if errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("another sockops program on %s allows none beside it; find that with 'bpftool cgroup tree'", cgroup.Name())
	} else if err != nil {
		return nil, fmt.Errorf("attach to %s: %w", cgroup.Name(), err)
	}
	return l, nil
}

func cgroupOf(l link.Link, otherwise func() (*os.File, error)) func() (*os.File, error) {
	return func() (*os.File, error) {
		if info, err := l.Info(); err == nil {
			if dir, err := cgroup.ByID(info.Cgroup().CgroupId); err == nil {
				return dir, nil
			}
		}
		return otherwise()
	}
}

// StopTiming detaches the program, if there is one.
func (h *Handle) StopTiming() (err error) {
	for _, file := range h.Folder.timingPins() {
		err = errors.Join(err, h.Folder.remove(file))
	}
	return err
}
