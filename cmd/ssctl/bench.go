package main

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/sys/unix"

	"ssctl/internal/text/invalid"
	"ssctl/lab"
	"ssctl/lab/report"
)

const benchHelp = `Compare congestion controls by real transfers over emulated paths.

All traffic stays inside network namespaces made for the run, and ssctl's algorithms are loaded
privately, so nothing else on the host is touched.

--path chooses paths. The flags from --rate on change every chosen path, or without --path describe
one, starting from 100mbit, 50ms, 1bdp and 4MB. A list of values, such as --rtt 25ms,50ms, tries each.
The values shown with those flags are examples, not defaults.

--hunt draws cases in place of the paths, and finds those in which the second of two congestion controls
does worse than the first. A flag that describes a path then holds in every case.`

const benchExamples = `  sudo ssctl bench
  sudo ssctl bench --cc cubic,cubic:initcwnd=32,glide --path measured:6 --traffic web --runs 1
  sudo ssctl bench --cc cubic,bbr,hystartpp --rate 100mbit --rtt 50ms --buffer 1bdp --size 4MB --runs 5
  sudo ssctl bench --path geo,leo,lte --buffer 10bdp --cc cubic,search --report report.html
  sudo ssctl bench --path spike --cc hystartpp:css_rounds=2/5/8:pacing=off
  sudo ssctl bench --path trickle-1MB --cc cubic,glide --samples-csv flows.csv --pcap captures
  sudo ssctl bench --hunt 100 --cc cubic,glide --report harm.html`

type benchOptions struct {
	plan     lab.Plan
	paths    []string
	output   *format
	report   string
	samples  bool
	csv      string
	hunt     huntFlags
	programs programFlags
}

func benchCommand(e *env) *cobra.Command {
	var o benchOptions
	cmd := &cobra.Command{
		Use: "bench", Short: "Compare congestion controls on emulated paths", Long: benchHelp, Example: benchExamples,
		Args: noArguments, ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error { return o.run(e, cmd.Flags()) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringSliceVar(&o.plan.CCs, "cc", nil, "compare these `NAMES`, the kernel's, ssctl's or oracle; NAME:KEY=A/B tries parameters (default cubic, bbr and ssctl's main ones)")
	flags.StringSliceVar(&o.paths, "path", nil, "`PATHS`: a YAML file or - for standard input, measured:N, measured:N:COUNTRY, random:N, a built-in path, or the set "+strings.Join(lab.SetNames(), ", "))
	flags.IntVar(&o.plan.Runs, "runs", 3, "run each congestion control `N` times on each path")
	flags.Uint64Var(&o.plan.Seed, "seed", 1, "the `NUMBER` that decides jitter, loss, drawn paths and visits")
	flags.IntVar(&o.plan.Parallel, "parallel", 0, "make up to `N` runs at once, as far as their rates allow (default 1, or 16 of traffic or responses)")
	flags.BoolVar(&o.plan.InPlace, "in-place", false, "run loaded congestion controls themselves, not private copies; their counters then include the runs")
	o.output = outputFlag(cmd)
	flags.StringVar(&o.report, "report", "", "also write a page with plots to `FILE.html`")
	flags.BoolVar(&o.samples, "samples", false, "put each flow's window, RTT, pace, phase and variables over time into the JSON")
	flags.StringVar(&o.csv, "samples-csv", "", "also write those to `FILE.csv`, one sample a line")
	flags.StringVar(&o.plan.Captures, "pcap", "", "write the headers of each run's packets, as the sender sees them, to a file in `DIR`")
	o.hunt.register(flags)
	o.programs.register(flags)
	for _, setting := range lab.Settings() {
		name := settingFlag(setting)
		if setting.Example == "on" {
			flags.Bool(name, false, setting.Help)
		} else {
			flags.Var(&settingValue{example: setting.Example}, name, setting.Help)
		}
	}
	completeFlag(cmd, "cc", completeList(lab.CCNames, noFiles))
	completeFlag(cmd, "path", completeList(lab.PathNames, cobra.ShellCompDirectiveDefault))
	return cmd
}

// settingValue is a flag whose help shows an example, as a shell takes it, in place of a type.
type settingValue struct{ text, example string }

func (v *settingValue) String() string { return v.text }

func (v *settingValue) Set(text string) error {
	v.text = text
	return nil
}

func (v *settingValue) Type() string {
	if strings.Contains(v.example, " ") {
		return "'" + v.example + "'"
	}
	return v.example
}

func settingFlag(setting lab.Setting) string { return strings.ReplaceAll(setting.Key, "_", "-") }

// completeList completes the last item of a list separated by commas.
func completeList(names func() []string, directive cobra.ShellCompDirective) cobra.CompletionFunc {
	return func(_ *cobra.Command, _ []string, typed string) (matches []string, _ cobra.ShellCompDirective) {
		before := typed[:strings.LastIndex(typed, ",")+1]
		for _, name := range names() {
			if strings.HasPrefix(before+name, typed) {
				matches = append(matches, before+name)
			}
		}
		return matches, directive
	}
}

func (o *benchOptions) run(e *env, flags *pflag.FlagSet) (err error) {
	overrides := map[string]string{}
	for _, setting := range lab.Settings() {
		if flag := flags.Lookup(settingFlag(setting)); flag.Changed {
			overrides[setting.Key] = flag.Value.String()
		}
	}
	for flag, name := range map[string]string{"report": o.report, "samples-csv": o.csv} {
		if flags.Changed(flag) {
			if err := checkWritable(flag, name); err != nil {
				return err
			}
		}
	}
	o.plan.BPFFS, o.plan.KeepSamples, o.plan.KeepFlows = e.bpffs, o.samples || o.report != "", o.samples || o.csv != ""
	if hunting, err := o.hunt.chosen(flags); err != nil {
		return err
	} else if hunting {
		return o.runHunt(e, overrides)
	}
	if o.plan.Scenarios, err = o.programs.scenarios(e.stdin, flags, o.paths, overrides, o.plan.Seed); err != nil {
		return err
	}
	if flags.Changed("pcap") && o.plan.Captures == "" {
		return invalid.Errorf("--pcap: name a directory")
	}
	// Each garbage collection stops the emulators for a moment.
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	progress, erase := progressBar(e.stderr)
	o.plan.Progress = func(done, total int) { progress("runs", done, total) }
	comparison, err := lab.Compare(e.ctx, o.plan)
	erase()
	if err != nil {
		return err
	}
	// The figures are printed even if a file cannot be written.
	return errors.Join(
		writeOutput(e, "report", o.report, func(w io.Writer) error { return report.WriteHTML(w, comparison) }),
		writeOutput(e, "table of samples", o.csv, func(w io.Writer) error { return report.WriteSamples(w, comparison) }),
		o.print(e, comparison))
}

// checkWritable refuses now what would fail after all the runs.
func checkWritable(flag, name string) error {
	var err error
	switch info, statErr := os.Stat(name); {
	case errors.Is(statErr, fs.ErrNotExist) && name != "":
		err = unix.Access(filepath.Dir(name), unix.W_OK)
	case statErr != nil:
		err = errors.Unwrap(statErr)
	case info.IsDir():
		err = unix.EISDIR
	default:
		err = unix.Access(name, unix.W_OK)
	}
	if err != nil {
		return invalid.Errorf("--%s: cannot write %q: %w; choose another file", flag, name, err)
	}
	return nil
}

func writeOutput(e *env, what, name string, write func(io.Writer) error) error {
	if name == "" {
		return nil
	}
	file, err := os.Create(name)
	if err != nil {
		return err
	}
	if err := errors.Join(write(file), file.Close()); err != nil {
		return err
	}
	e.notef("The %s is in %s.", what, name)
	return nil
}

func (o *benchOptions) print(e *env, c *lab.Comparison) error {
	if *o.output != formatJSON {
		return printComparison(e, c)
	}
	if !o.samples {
		c.DropSamples()
	}
	printWarnings(e, c)
	return writeJSON(e.stdout, c)
}

// progressBar draws only on a terminal.
func progressBar(w io.Writer) (progress func(what string, done, total int), erase func()) {
	if !isTerminal(w) {
		return func(string, int, int) {}, func() {}
	}
	bar := progressbar.NewOptions(1, progressbar.OptionSetWriter(w), progressbar.OptionShowCount(), progressbar.OptionClearOnFinish())
	// A bar that cannot be drawn is no reason to stop measuring.
	return func(what string, done, total int) { bar.Describe(what); bar.ChangeMax(total); _ = bar.Set(done) }, func() { _ = bar.Finish() }
}
