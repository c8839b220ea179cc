package flows

import (
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"ssctl/internal/linux/namespaces"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/suggest"
)

// FindNamespace returns the inode number of a network namespace. The text is a name that
// "ip netns" knows, a number that lsns shows, a path such as /proc/PID/ns/net, or "self".
func FindNamespace(text string) (uint32, error) {
	if strings.Contains(text, "/") {
		return namespaceAt(text)
	}
	all, err := namespaces.List()
	if err != nil {
		return 0, err
	}
	known := []string{"self"}
	for _, ns := range all {
		if ns.Own && text == "self" || ns.Name != "" && text == ns.Name || text == strconv.FormatUint(ns.Inode, 10) {
			return uint32(ns.Inode), nil
		}
		if ns.Name != "" {
			known = append(known, ns.Name)
		}
	}
	advice := "give a name from 'ip netns', a number from 'lsns -t net', a path such as /proc/PID/ns/net, or self"
	if nearest, ok := suggest.Nearest(text, known); ok {
		advice = "did you mean " + strconv.Quote(nearest) + "?"
	}
	return 0, invalid.Errorf("there is no network namespace %q; %s", text, advice)
}

func namespaceAt(path string) (uint32, error) {
	var system unix.Statfs_t
	if err := unix.Statfs(path, &system); err != nil {
		return 0, invalid.Errorf("network namespace %q: %w", path, err)
	}
	if system.Type == unix.NSFS_MAGIC { // Anything else might block when opened.
		fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
		if err != nil {
			return 0, invalid.Errorf("network namespace %q: %w", path, err)
		}
		defer func() { _ = unix.Close(fd) }()
		var file unix.Stat_t
		if kind, _ := unix.IoctlRetInt(fd, unix.NS_GET_NSTYPE); kind == unix.CLONE_NEWNET && unix.Fstat(fd, &file) == nil {
			return uint32(file.Ino), nil
		}
	}
	return 0, invalid.Errorf("%q is no network namespace; give a path such as /proc/PID/ns/net", path)
}
