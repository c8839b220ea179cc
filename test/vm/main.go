// Command vm boots real kernels under QEMU and runs the tests, or any command,
// inside them. docs/testing.md is its manual.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"ssctl/internal/text/invalid"
)

type options struct {
	kernels     []string
	noVirtual   []string
	packages    []string
	run, bench  string
	tags        string
	testFlags   []string
	env         []string
	programs    []string
	modules     []string
	command     string
	all         bool
	virtualTime bool
	onlyVirtual bool
	verbose     bool
	speed       int
	repeat      int
	parallel    int
	timeout     time.Duration
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	opts, err := parseOptions(os.Args[1:])
	if err == nil {
		err = run(ctx, opts, os.Stdout)
	}
	stop()
	if err == nil {
		return
	}
	fmt.Fprintln(os.Stderr, "vm:", err)
	if errors.Is(err, fs.ErrInvalid) {
		os.Exit(2)
	}
	os.Exit(1)
}

func parseOptions(args []string) (options, error) {
	var o options
	flags := flag.NewFlagSet("go run ./test/vm [FLAGS] [PACKAGES]", flag.ExitOnError)
	repeatable := func(list *[]string, name, usage string) {
		flags.Func(name, usage+" (repeatable)", func(value string) error {
			*list = append(*list, value)
			return nil
		})
	}
	repeatable(&o.kernels, "kernel", "`kernel` to boot: 6.1, 6.12, 7.3, 7.3-debug, 7.3-debug-bbrv3, 6.1-arm64, 6.12-arm64 or IMAGE[:MODULES_DIR]; default the first three")
	repeatable(&o.noVirtual, "no-virtual", "leave out the tests in virtual time on this `kernel`")
	repeatable(&o.env, "env", "set `KEY=VALUE` in the guest")
	repeatable(&o.testFlags, "arg", "pass a `flag` to the test binaries, such as -test.count=5")
	repeatable(&o.programs, "with", "copy this `program` of the host into the guest")
	repeatable(&o.modules, "module", "also load this kernel `module`")
	flags.StringVar(&o.run, "run", "", "run only the tests that match this `regexp`")
	flags.StringVar(&o.bench, "bench", "", "run the benchmarks that match this `regexp`, and no test unless -run is given")
	flags.StringVar(&o.tags, "tags", "", "build `tags` besides vm")
	flags.StringVar(&o.command, "exec", "", "run this shell `command` instead of tests")
	flags.BoolVar(&o.all, "all", false, "also run the tests that are not marked for the VM")
	flags.BoolVar(&o.virtualTime, "virtual-time", false, "run everything on one CPU whose clock counts instructions")
	flags.IntVar(&o.speed, "speed", 1, "with -virtual-time, count this many instructions as a nanosecond")
	flags.BoolVar(&o.onlyVirtual, "only-virtual", false, "leave out the tests that run in real time")
	flags.BoolVar(&o.verbose, "v", false, "stream the output of passing tests too")
	flags.IntVar(&o.repeat, "repeat", 1, "boot each VM this many times")
	flags.IntVar(&o.parallel, "parallel", runtime.NumCPU(), "run this many VMs at once; each takes up to 2 GB")
	flags.DurationVar(&o.timeout, "timeout", 30*time.Minute, "limit for each VM, by the host's clock")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if o.packages = flags.Args(); len(o.packages) == 0 {
		o.packages = []string{"./..."}
	}
	if len(o.kernels) == 0 {
		o.kernels = []string{"6.1", "6.12", "7.3"}
	}
	return o, o.validate()
}

var assignment = regexp.MustCompile(`^[A-Za-z_]\w*=`)

func (o options) validate() error {
	var problems []error
	if o.repeat < 1 || o.parallel < 1 {
		problems = append(problems, invalid.Errorf("-repeat and -parallel must be at least 1"))
	}
	if o.speed < 0 || o.speed > 16 || o.speed > 1 && !o.virtualTime {
		problems = append(problems, invalid.Errorf("-speed takes 1 to 16, and needs -virtual-time"))
	}
	for _, pattern := range []string{o.run, o.bench} {
		if _, err := topLevel(pattern); err != nil {
			problems = append(problems, invalid.Errorf("pattern %q: %v", pattern, err))
		}
	}
	for _, variable := range o.env {
		if !assignment.MatchString(variable) {
			problems = append(problems, invalid.Errorf("-env %q: write it as KEY=VALUE", variable))
		}
	}
	for _, kernel := range o.noVirtual {
		if !slices.Contains(o.kernels, kernel) {
			problems = append(problems, invalid.Errorf("-no-virtual %s: that kernel is not booted", kernel))
		}
	}
	for _, name := range o.packages {
		if strings.HasPrefix(name, "-") {
			problems = append(problems, invalid.Errorf("%s follows a package: put flags first", name))
		}
	}
	return errors.Join(problems...)
}
