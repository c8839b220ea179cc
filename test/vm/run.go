package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"ssctl/internal/text/invalid"
	"ssctl/test/vm/internal/machine"
)

func run(ctx context.Context, o options, out io.Writer) error {
	guests, err := findGuests(ctx, o)
	if err != nil {
		return err
	}
	im := image{options: o, arch: guests[0].kernel.Arch}
	if slices.ContainsFunc(guests, func(g guest) bool { return g.kernel.Arch != im.arch }) {
		return invalid.Errorf("the kernels are for different architectures: make a run for each")
	}
	if o.speed > 1 && im.arch != "amd64" {
		return invalid.Errorf("-speed works only with an x86 kernel")
	}
	if im.checkout, err = machine.Checkout(ctx); err != nil {
		return err
	}
	if im.dir, err = os.MkdirTemp("", "ssctl-vm-"); err != nil {
		return err
	}
	defer os.RemoveAll(im.dir)
	if err := im.build(ctx, guests); err != nil {
		return err
	}

	// One guest's failure does not stop the others: which kernels fail is a clue.
	lines := log.New(out, "", 0)
	failures := make([]error, len(guests))
	var group errgroup.Group
	group.SetLimit(o.parallel)
	for i, g := range guests {
		group.Go(func() error {
			if err := im.boot(ctx, g, i, lines); err != nil {
				failures[i] = fmt.Errorf("[%s] %w", g, err)
			}
			return nil
		})
	}
	return errors.Join(group.Wait(), errors.Join(failures...))
}

func findGuests(ctx context.Context, o options) ([]guest, error) {
	kernels := make([]machine.Kernel, len(o.kernels))
	var packages []*testPackage
	var group errgroup.Group
	for i, spec := range o.kernels {
		group.Go(func() (err error) {
			kernels[i], err = machine.FindKernel(ctx, spec)
			return err
		})
	}
	if o.command == "" {
		group.Go(func() (err error) {
			packages, err = discover(ctx, o)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	guests := plan(o, kernels, packages)
	if len(guests) == 0 {
		return nil, invalid.Errorf("no test that is marked for the VM matches: check -run, mark one //vm:also, or pass -all")
	}
	return slices.Repeat(guests, o.repeat), nil
}

func (im image) boot(ctx context.Context, g guest, index int, lines *log.Logger) error {
	initramfs, err := im.initramfs(ctx, g, index)
	if err != nil {
		return err
	}
	defer os.Remove(initramfs)
	ctx, cancel := context.WithTimeoutCause(ctx, im.timeout, fmt.Errorf("still running after %v; -timeout allows more", im.timeout))
	defer cancel()
	r := report{
		print:  func(line string) { lines.Printf("[%s] %s", g, line) },
		stream: im.verbose || im.command != "" || im.bench != "",
	}
	began := time.Now()
	err = machine.Machine{Kernel: g.kernel, Initramfs: initramfs, VirtualTime: g.virtualTime, Speed: im.speed}.Run(ctx, r.read)
	err = errors.Join(err, r.verdict())
	r.print(fmt.Sprintf("stopped after %.1fs", time.Since(began).Seconds()))
	return err
}
