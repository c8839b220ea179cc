package main

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"ssctl/bpf"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/text/invalid"
	"ssctl/loader"
)

const loadHelp = `Register algorithms with the kernel, so that sockets can select them by name.

They stay until they are unloaded or the machine restarts. What is already loaded is upgraded
or repaired as needed, and keeps its counters, its records and whatever the flags do not name.`

const loadExamples = `  sudo ssctl load hystartpp --default
  sudo ssctl load hystartpp search rapidstart
  sudo ssctl load hystartpp --as patient --set css_rounds=8 --set min_rtt_thresh=8ms`

type loadOptions struct {
	loader.Options
	makeDefault bool
	dryRun      *bool
}

func loadCommand(e *env) *cobra.Command {
	var o loadOptions
	cmd := &cobra.Command{
		Use: "load ALGORITHM...", Short: "Register algorithms with the kernel", Long: loadHelp, Example: loadExamples,
		Args: needs("an algorithm, from 'ssctl list'"), ValidArgsFunction: completeAlgorithms,
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(e, args, cmd.Flags().Changed("as")) },
	}
	cmd.Flags().StringVar(&o.Name, "as", "", "register under `NAME` in place of the algorithm's own")
	cmd.Flags().StringArrayVar(&o.Set, "set", nil, "give a parameter a value, as `KEY=VALUE`; may be repeated")
	cmd.Flags().BoolVar(&o.makeDefault, "default", false, "make it the default of this network namespace")
	cmd.Flags().Func("max-prefixes", fmt.Sprintf("keep records of `N` prefixes (at first %d)", bpf.DefaultPrefixRecords), func(text string) (err error) {
		o.Tables.MaxPrefixes, err = bpf.ParseMaxPrefixes(text)
		return err
	})
	cmd.Flags().Func("nat64", "know IPv4 clients behind these `PREFIXES`, or none, besides 64:ff9b::/96 and 64:ff9b:1::/48", o.setNAT64)
	o.dryRun = dryRunFlag(cmd)
	completeFlag(cmd, "max-prefixes", cobra.NoFileCompletions)
	completeFlag(cmd, "nat64", cobra.NoFileCompletions)
	completeFlag(cmd, "as", cobra.NoFileCompletions)
	completeFlag(cmd, "set", completeLoadAssignment)
	return cmd
}

func (o *loadOptions) setNAT64(list string) error {
	o.Tables.NAT64 = []netip.Prefix{}
	if list == "none" {
		return nil
	}
	for text := range strings.SplitSeq(list, ",") {
		prefix, err := bpf.ParseNAT64(strings.TrimSpace(text))
		if err != nil {
			return err
		}
		o.Tables.NAT64 = append(o.Tables.NAT64, prefix)
	}
	return nil
}

func (o loadOptions) check(args []string, renamed bool) (algorithms []*bpf.Algorithm, err error) {
	for _, name := range args {
		algorithm, err := bpf.Find(name)
		if err != nil {
			return nil, err
		}
		algorithms = append(algorithms, algorithm)
	}
	if len(args) > 1 && (renamed || o.makeDefault) {
		return nil, invalid.Errorf("--as and --default take one algorithm; load the others with a second command")
	}
	if renamed {
		err = bpf.CheckName(o.Name)
	}
	return algorithms, err
}

func (o loadOptions) run(e *env, args []string, renamed bool) error {
	algorithms, err := o.check(args, renamed)
	if err != nil {
		return err
	}
	for _, algorithm := range algorithms {
		o.warnOfLostBBR(e, algorithm)
	}
	if *o.dryRun {
		return o.plan(e, algorithms)
	}
	var outcomes []loader.Outcome
	err = e.host().Update(e.ctx, func(s *loader.Session) (err error) {
		if outcomes, err = s.LoadAll(algorithms, o.Options); err == nil && o.makeDefault {
			_, err = s.SetDefault(outcomes[0].Name)
		}
		return err
	})
	if err != nil {
		return err
	}
	e.reportOutcomes(outcomes...)
	if o.makeDefault {
		e.printf("%s is the default in this namespace.", outcomes[0].Name)
	} else if len(outcomes) == 1 && outcomes[0].Action == loader.Loaded {
		e.notef("Sockets can select it now. To make it the default, repeat the command with --default.")
	}
	return nil
}

func (o loadOptions) warnOfLostBBR(e *env, algorithm *bpf.Algorithm) {
	name, values := cmp.Or(o.Name, algorithm.Name), algorithm.Defaults()
	if info, settings, err := e.host().Settings(name, "avoidance"); err == nil && info.Algorithm == algorithm.Name {
		values[settings[0].Key] = settings[0].Value
	}
	values, err := algorithm.Assign(values, o.Set...)
	if warning := e.host().LosesBBR(algorithm, name, values); err == nil && warning != "" { // Loading reports the error.
		e.notef("Warning: %s; to keep BBR, add --set avoidance=bbr.", warning)
	}
}

func (o loadOptions) plan(e *env, algorithms []*bpf.Algorithm) error {
	outcomes, err := e.host().PlanLoad(algorithms, o.Options)
	if err != nil || !o.makeDefault {
		e.reportPlan(outcomes...)
		return err
	}
	current, err := tcpcc.Default()
	if err == nil && current != outcomes[0].Name {
		err = tcpcc.CheckWritable()
	}
	if err != nil {
		return err
	}
	if e.reportPlan(outcomes...); current != outcomes[0].Name {
		e.printf("Would make %s the default in this namespace, in place of %s.", outcomes[0].Name, current)
	}
	return nil
}
