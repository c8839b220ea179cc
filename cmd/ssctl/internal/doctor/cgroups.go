package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"

	"ssctl/internal/linux/cgroup"
)

// The hooks from which a program can choose a socket's congestion control.
var overridingHooks = []struct {
	name   string
	attach ebpf.AttachType
}{
	{"sock_ops", ebpf.AttachCGroupSockOps},
	{"connect4", ebpf.AttachCGroupInet4Connect},
	{"connect6", ebpf.AttachCGroupInet6Connect},
	{"bind4", ebpf.AttachCGroupInet4Bind},
	{"bind6", ebpf.AttachCGroupInet6Bind},
	{"setsockopt", ebpf.AttachCGroupSetsockopt},
}

func cgroupPrograms() (finding, error) {
	root, err := cgroup.Open("/sys/fs/cgroup")
	if err != nil {
		return finding{}, err
	}
	defer root.Close()
	var programs sample
	err = filepath.WalkDir(root.Name(), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			err = attachedPrograms(path, &programs)
		}
		if errors.Is(err, fs.ErrNotExist) { // cgroups come and go
			return nil
		}
		return err
	})
	if err != nil || programs.count == 0 {
		return fine("no cgroup program can choose a socket's congestion control"), err
	}
	return finding{
		Warning, "cgroup programs can choose each socket's congestion control, over the default: " + programs.String(),
		"if 'ss -ti' shows an unexpected name, turn that off in the tool that attached them (bpftune's tcp_conn tuner does this)",
	}, nil
}

func attachedPrograms(path string, programs *sample) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	for _, hook := range overridingHooks {
		attached, err := link.QueryPrograms(link.QueryOptions{Target: int(dir.Fd()), Attach: hook.attach})
		if err != nil {
			return err
		}
		for _, program := range attached.Programs {
			programs.add(fmt.Sprintf("%s (%s on %q)", programName(program.ID), hook.name, path))
		}
	}
	return nil
}

// programName makes do with the number when the name takes more privilege than we have.
func programName(id ebpf.ProgramID) string {
	if program, err := ebpf.NewProgramFromID(id); err == nil {
		defer program.Close()
		if info, err := program.Info(); err == nil && info.Name != "" {
			return info.Name
		}
	}
	return fmt.Sprint("program ", id)
}
