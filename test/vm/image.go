package main

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"ssctl/internal/testing/kerneltest"
	"ssctl/test/vm/internal/machine"
)

//go:embed init.sh
var initScript []byte

var (
	// The host's shell is here because busybox's prefers its own ip to iproute2's.
	guestPrograms = []string{"busybox", "sh", "ip", "tc", "ss", "setpriv", "nsenter", "unshare"}
	guestModules  = []string{"sch_netem", "sch_fq", "sch_fq_codel", "sch_tbf", "sch_codel", "tun", "veth", "vrf", "tcp_bbr", "tcp_cubic", "inet_diag", "tcp_diag"}
)

// image holds what all guests share: programs, the checkout and test binaries.
type image struct {
	options
	arch     string
	checkout string
	dir      string
}

func (im image) shared() machine.Tree { return machine.Tree(filepath.Join(im.dir, "shared")) }

func (im image) build(ctx context.Context, guests []guest) error {
	tree := im.shared()
	if err := tree.Write("/init", initScript); err != nil {
		return err
	}
	if err := im.addPrograms(ctx); err != nil {
		return err
	}
	if err := im.copyCheckout(); err != nil {
		return err
	}
	if err := im.goTool(ctx, "build", "-ldflags=-s", "-o", tree.Path("/bin/ssctl"), "ssctl/cmd/ssctl"); err != nil {
		return err
	}
	return im.buildTests(ctx, guests)
}

func (im image) goTool(ctx context.Context, args ...string) error {
	_, err := machine.Output(ctx, "env", append([]string{"GOARCH=" + im.arch, "go"}, args...)...)
	return err
}

// addPrograms can lend the host's only to a guest of its own architecture. Another makes do with busybox.
func (im image) addPrograms(ctx context.Context) error {
	tree := im.shared()
	if im.arch != runtime.GOARCH {
		busybox, err := machine.Busybox(ctx, im.arch)
		if err != nil {
			return err
		}
		return errors.Join(tree.Copy("/bin/busybox", busybox), tree.Copy("/bin/sh", busybox))
	}
	for _, program := range slices.Concat(guestPrograms, im.programs) {
		if err := tree.AddProgram(ctx, program); err != nil {
			return err
		}
	}
	return nil
}

// copyCheckout lets tests read their testdata, and any other file of the project.
func (im image) copyCheckout() error {
	return filepath.WalkDir(im.checkout, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		target := im.inGuest(path)
		if entry.IsDir() && slices.Contains([]string{"/src/.git", "/src/.cache", "/src/bin", "/src/dist"}, target) {
			return fs.SkipDir
		}
		if !entry.Type().IsRegular() {
			return nil
		}
		return im.shared().Copy(target, path)
	})
}

func (im image) inGuest(hostPath string) string {
	return "/src" + strings.TrimPrefix(hostPath, im.checkout)
}

func (im image) buildTests(ctx context.Context, guests []guest) error {
	built := map[*testPackage]bool{}
	for _, g := range guests {
		for _, j := range g.jobs {
			if built[j.pkg] {
				continue
			}
			built[j.pkg] = true
			err := im.goTool(ctx, "test", "-c", "-vet=off", "-ldflags=-s", "-tags", im.buildTags(),
				"-o", im.shared().Path(j.binary()), j.pkg.ImportPath)
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (j job) binary() string { return "/tests/" + j.pkg.ImportPath + ".test" }

// initramfs adds one guest's modules and jobs to what all share.
func (im image) initramfs(ctx context.Context, g guest, index int) (string, error) {
	own := machine.Tree(filepath.Join(im.dir, fmt.Sprint("guest", index)))
	loadModules, err := own.AddModules(ctx, g.kernel, slices.Concat(guestModules, im.modules))
	if err != nil {
		return "", err
	}
	if err := own.Write("/jobs", []byte(loadModules+im.jobScript(g))); err != nil {
		return "", err
	}
	path := string(own) + ".cpio"
	return path, machine.Pack(ctx, path, im.shared(), own)
}

// equalPriorities gives every thread of a test the priority that the emulator's takes. When Go's runtime
// waits for another thread it spins, and on one CPU a thread of nice -20 keeps one of nice 0 from running
// for 260 ms.
const equalPriorities = "renice -n -20 -p $(sh -c 'echo $PPID')\n"

func (im image) jobScript(g guest) string {
	clock := kerneltest.RealTime
	if g.virtualTime {
		clock = kerneltest.VirtualTime
	}
	var script strings.Builder
	script.WriteString(shellLine(append([]string{
		"export", kerneltest.EnvStrict + "=1", kerneltest.EnvVM + "=" + clock, kerneltest.EnvBinary + "=/bin/ssctl",
	}, im.env...)))
	if g.virtualTime {
		script.WriteString(equalPriorities)
	}
	if im.command != "" {
		script.WriteString(shellLine([]string{"job", "command", "/src", "sh", "-c", im.command}))
	}
	for _, j := range g.jobs {
		words := []string{"job", j.pkg.ImportPath, im.inGuest(j.pkg.Dir), j.binary(), "-test.v", "-test.run=" + exactly(j.tests, im.run)}
		if len(j.benchmarks) > 0 {
			words = append(words, "-test.bench="+exactly(j.benchmarks, im.bench))
		}
		script.WriteString(shellLine(append(words, im.testFlags...)))
	}
	return script.String()
}

func shellLine(words []string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	return strings.Join(quoted, " ") + "\n"
}
