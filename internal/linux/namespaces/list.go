package namespaces

import (
	"cmp"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/procfs"
)

const (
	// A busy server holds a million sockets; looking at each would take seconds.
	descriptorsPerProcess = 1024
	// A process can end between the search and the visit, so some spare ways in are kept.
	pathsPerNamespace = 4
)

type search map[uint64]*Namespace

// List returns the namespaces that a mount, a thread or an open descriptor holds, as far as
// this process may see them. The caller's own comes first.
func List() ([]Namespace, error) {
	own, err := ownInode()
	if err != nil {
		return nil, err
	}
	found := search{own: {Inode: own, Own: true}}
	ours, _ := procfs.GetMounts()
	hosts, _ := procfs.GetProcMounts(1)
	found.mounts(ours, "")
	found.mounts(hosts, "/proc/1/root")
	for _, entry := range entries("/proc", -1) {
		if pid, err := strconv.Atoi(entry); err == nil {
			found.process(pid)
		}
	}

	list := []Namespace{*found[own]}
	delete(found, own)
	for _, ns := range slices.SortedFunc(maps.Values(found), func(a, b *Namespace) int { return cmp.Compare(a.Inode, b.Inode) }) {
		list = append(list, *ns)
	}
	return list, nil
}

var mountEscapes = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

func (s search) mounts(table []*procfs.MountInfo, root string) {
	for _, mount := range table {
		point := mountEscapes.Replace(mount.MountPoint)
		if ns := s.add(mount.Root, root+point); ns != nil && ns.Name == "" {
			ns.Name = filepath.Base(point)
		}
	}
}

func (s search) process(pid int) {
	dir := "/proc/" + strconv.Itoa(pid)
	for _, thread := range entries(dir+"/task", -1) {
		s.link(dir+"/task/"+thread+"/ns/net", pid)
	}
	for _, fd := range entries(dir+"/fd", descriptorsPerProcess) {
		s.link(dir+"/fd/"+fd, pid)
	}
}

func (s search) link(path string, pid int) {
	target, _ := os.Readlink(path)
	if ns := s.add(target, path); ns != nil && ns.PID == 0 {
		ns.PID = pid
	}
}

// add notes a path if its target has the form net:[INODE].
func (s search) add(target, path string) *Namespace {
	number, isNamespace := strings.CutPrefix(target, "net:[")
	if !isNamespace {
		return nil
	}
	inode, err := strconv.ParseUint(strings.TrimSuffix(number, "]"), 10, 64)
	if err != nil {
		return nil
	}
	if s[inode] == nil {
		s[inode] = &Namespace{Inode: inode}
	}
	ns := s[inode]
	if len(ns.paths) < pathsPerNamespace {
		ns.paths = append(ns.paths, path)
	} else {
		ns.paths[pathsPerNamespace-1] = path
	}
	return ns
}

// entries ignores errors: processes end at any time, and many are closed to us.
func entries(dir string, limit int) []string {
	file, err := os.Open(dir)
	if err != nil {
		return nil
	}
	defer func() { _ = file.Close() }()
	names, _ := file.Readdirnames(limit)
	return names
}
