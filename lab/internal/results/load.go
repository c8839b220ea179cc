package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

func measureLoad(s *sheet) (err error) {
	dir, err := os.MkdirTemp("", "ssctl-bench")
	if err != nil {
		return err
	}
	defer os.Remove(dir)
	if err := unix.Mount("bpf", dir, "bpf", 0, "mode=0700"); err != nil {
		return fmt.Errorf("mount a BPF file system: %w", err)
	}
	defer func() { err = errors.Join(err, unix.Unmount(dir, unix.MNT_DETACH)) }()

	const runs, most = 5, 200 * time.Millisecond
	t := table{{"Algorithm", "Median of 5", "Worst"}}
	var slowest time.Duration
	for _, algorithm := range algorithms() {
		times := make([]time.Duration, runs)
		for i := range times {
			if times[i], err = s.timeLoad(dir, algorithm); err != nil {
				return err
			}
		}
		slices.Sort(times)
		t.add(algorithm, fmt.Sprintf("%d ms", times[runs/2].Milliseconds()), fmt.Sprintf("%d ms", times[runs-1].Milliseconds()))
		slowest = max(slowest, times[runs/2])
	}
	s.show(t)
	s.commands = append(s.commands, "ssctl load ALGORITHM --as NAME")
	s.goal(slowest < most, "loading any algorithm takes under 200 ms", "at worst %d ms", slowest.Milliseconds())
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
