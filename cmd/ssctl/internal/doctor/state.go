package doctor

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/linux/bpffs"
	"ssctl/loader"
)

func fileSystem(dir string) (finding, error) {
	dir = cmp.Or(dir, loader.DefaultBPFFS)
	place := bpffs.Locate(dir)
	if _, err := os.Stat(place); os.IsNotExist(err) && bpffs.Mounted(filepath.Dir(place)) {
		place = filepath.Dir(place)
	}
	if !bpffs.Mounted(place) {
		return notMounted(dir), nil
	}
	var system unix.Statfs_t
	if err := unix.Statfs(place, &system); err != nil {
		return finding{}, err
	}
	if system.Flags&unix.ST_RDONLY != 0 {
		return finding{Failure, fmt.Sprintf("%q is read-only here", dir), "mount it writable, or name another with --bpffs"}, nil
	}
	return fine(fmt.Sprintf("%q is on a BPF file system", dir)), nil
}

func notMounted(dir string) finding {
	detail := fmt.Sprintf("no BPF file system is mounted at %q", dir)
	if err := bpffs.CheckMountable(dir); err != nil {
		return fromError(Failure, err)
	}
	switch entries, err := os.ReadDir(dir); {
	case len(entries) > 0:
		return finding{Failure, detail + ", and one would hide the files there", "give --bpffs an empty directory"}
	case err != nil && !os.IsNotExist(err):
		return finding{Failure, detail + ": " + err.Error(), "give --bpffs an empty directory"}
	default:
		return finding{Status: Note, Detail: detail + "; loading mounts one"}
	}
}

func loaded(ctx context.Context, host loader.Host) (finding, error) {
	status, err := host.Status(ctx)
	if err != nil {
		return finding{}, err
	}
	var found finding
	for _, problem := range status.Problems {
		found.join(finding{Warning, problem.What, problem.Repair})
	}
	var names sample
	for _, entry := range status.Loaded {
		names.add(entry.Name)
		if entry.Outdated {
			found.join(finding{Note, entry.Name + " runs the code of another ssctl", "ssctl upgrade " + entry.Name})
		}
	}
	if names.count == 0 {
		return found.or(fine("nothing is loaded")), nil
	}
	return found.or(fine(names.String() + " loaded and in order")), nil
}

func lostBBR(host loader.Host) (finding, error) {
	var found finding
	names, err := host.Names()
	for _, name := range names {
		info, settings, unreadable := host.Settings(name, "avoidance")
		algorithm, unknown := bpf.Find(info.Algorithm)
		if unreadable != nil || unknown != nil { // It is a policy, or the check of what is loaded has told of it.
			continue
		}
		if warning := host.LosesBBR(algorithm, name, bpf.Values{settings[0].Key: settings[0].Value}); warning != "" {
			found.join(finding{Warning, warning, "ssctl set " + name + " avoidance=bbr"})
		}
	}
	return found.or(fine("nothing that is loaded puts CUBIC in the place of BBR")), err
}
