package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/lab"
)

func (s *sheet) runLoads(e experiment) (o outcome, err error) {
	dir, err := os.MkdirTemp("", "ssctl-bench")
	if err != nil {
		return o, err
	}
	defer os.Remove(dir)
	if err := unix.Mount("bpf", dir, "bpf", 0, "mode=0700"); err != nil {
		return o, fmt.Errorf("mount a BPF file system: %w", err)
	}
	defer func() { err = errors.Join(err, unix.Unmount(dir, unix.MNT_DETACH)) }()

	s.commands = append(s.commands, "ssctl load ALGORITHM --as NAME")
	o.Comparison = &lab.Comparison{Paths: []lab.PathInfo{{}}}
	for _, algorithm := range e.ccs {
		result := lab.Result{CC: algorithm}
		for range e.runs {
			took, err := s.timeLoad(dir, algorithm)
			if err != nil {
				return o, err
			}
			result.Runs = append(result.Runs, lab.Run{Seconds: took.Seconds()})
		}
		o.Results = append(o.Results, result)
	}
	return o, nil
}

func writeLoads(s *sheet) error {
	t := table{{"Algorithm", fmt.Sprint("Median of ", s.of("").rounds()), "Worst"}}
	for _, r := range s.of("").Results {
		t.add(r.CC, fmt.Sprintf("%.0f ms", r.Stat(seconds).Median*1e3), fmt.Sprintf("%.0f ms", r.Stat(seconds).Worst*1e3))
	}
	s.show(t)
	return nil
}

func (s *sheet) timeLoad(bpffs, algorithm string) (time.Duration, error) {
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	// An interruption must not come between the two commands.
	ssctl := func(args ...string) error {
		output, err := exec.CommandContext(context.WithoutCancel(s.ctx), s.ssctl, append(args, "--bpffs", bpffs)...).CombinedOutput()
		if err != nil {
			return fmt.Errorf("%w: %s", err, output)
		}
		return nil
	}
	name := fmt.Sprintf("bench_%d", os.Getpid())
	began := time.Now()
	err := ssctl("load", algorithm, "--as", name)
	took := time.Since(began)
	return took, errors.Join(err, ssctl("unload", name))
}
