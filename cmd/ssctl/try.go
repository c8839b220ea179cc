package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"ssctl/bpf"
	"ssctl/config"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
	"ssctl/loader"
)

const tryHelp = `Give a share of the connections that this host accepts to an algorithm, and the rest to the present
default. Loopback is left out. 'ssctl compare' then shows which does better.

Repeating the command changes what its flags name, and keeps the rest. A new share counts from zero.
The algorithm gets the baseline's avoidance, be it cubic, reno or bbr, so that only the start differs.
A warning says so if the two differ after start-up all the same.

--port names the port that was connected to: a local one for accepted connections, and a remote one
for outgoing connections. With --direction either, it matches only local ports.

The trial lasts until --stop or a reboot. --print-config shows the file that does the same, and
lasts. Where a file owns the policy already, the command says what to add to it. A trial
from a file ends only when you edit and apply the file, so --stop fails and names its rule.`

const tryExamples = `  sudo ssctl try glide
  sudo ssctl try glide --share 20% --port 443 --guard
  sudo ssctl try --print-config
  sudo ssctl try --stop`

const eitherDirection = "either"

type tryOptions struct {
	config.TrialEdit
	flags                          *pflag.FlagSet
	share, direction               string
	timeMargin, lossMargin         string
	guarded, stop, onlyPrintConfig bool
}

func tryCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use: "try [ALGORITHM]", Short: "Try an algorithm on a share of the traffic, against the present default", Long: tryHelp, Example: tryExamples,
		Args: atMostOneArgument, ValidArgsFunction: firstOnly(completeAlgorithms),
	}
	f, usual := cmd.Flags(), bpf.DefaultGuard()
	o := tryOptions{flags: f}
	f.StringVar(&o.share, "share", units.Share(config.DefaultShare), "give it this `PERCENTAGE` of the connections")
	f.StringSliceVar(&o.Ports, "port", nil, "take only connections to this `PORT` or range; may be repeated")
	f.StringSliceVar(&o.Destinations, "destination", nil, "take only peers in this `PREFIX`; may be repeated")
	f.StringVar(&o.direction, "direction", string(bpf.Accepted), "take the connections of this `KIND`: accepted, outgoing or either")
	f.StringVar(&o.Against, "against", "", "compare with `CC` in place of the present default")
	f.StringArrayVar(&o.Set, "set", nil, "give a parameter a value, as `KEY=VALUE`; may be repeated")
	f.StringVar(&o.As, "as", "", "register the algorithm under `NAME` in place of its own")
	f.StringVar(&o.Policy, "policy", "", "register the policy under `NAME` in place of auto")
	f.BoolVar(&o.guarded, "guard", false, "withdraw the algorithm if it is found worse; see 'ssctl guard --help'")
	f.StringVar(&o.timeMargin, "time-margin", units.Share(usual.Time), "guard it, and allow this `PERCENTAGE` more time")
	f.StringVar(&o.lossMargin, "loss-margin", units.Share(usual.Loss), "guard it, and allow this `PERCENTAGE` more of all bytes to be resent")
	f.BoolVar(&o.onlyPrintConfig, "print-config", false, "print the equivalent configuration file, and change nothing")
	f.BoolVar(&o.stop, "stop", false, "end the trial, and put everything back")
	for _, flag := range []string{"port", "destination", "as", "policy", "time-margin", "loss-margin"} {
		completeFlag(cmd, flag, cobra.NoFileCompletions)
	}
	completeFlag(cmd, "share", cobra.FixedCompletions([]string{"1%", "5%", "20%", "50%"}, noFiles))
	completeFlag(cmd, "direction", cobra.FixedCompletions([]string{string(bpf.Accepted), string(bpf.Outgoing), eitherDirection}, noFiles))
	completeFlag(cmd, "against", cobra.FixedCompletions([]string{"bbr", "cubic", "reno"}, noFiles))
	completeFlag(cmd, "set", completeLoadAssignment)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if len(args) > 0 {
			o.CC = args[0]
		}
		if o.stop {
			return o.runStop(e, cmd)
		}
		return o.run(e)
	}
	return cmd
}

func parseShareFlag(flag, text string) (float64, error) {
	share, err := units.ParseShare(text)
	if err != nil {
		return 0, invalid.Errorf("--%s: %w", flag, err)
	}
	return share, nil
}

// edit holds only what the command line names.
func (o tryOptions) edit() (config.TrialEdit, error) {
	edit := o.TrialEdit
	edit.Guard = o.guard
	if o.flags.Changed("direction") {
		direction, err := parseDirection(o.direction)
		if edit.Direction = &direction; err != nil {
			return edit, err
		}
	}
	if !o.flags.Changed("share") {
		return edit, nil
	}
	share, err := parseShareFlag("share", o.share)
	edit.Share = &share
	return edit, err
}

func parseDirection(text string) (bpf.Direction, error) {
	switch direction := bpf.Direction(text); direction {
	case bpf.Accepted, bpf.Outgoing:
		return direction, nil
	case eitherDirection:
		return "", nil
	default:
		return "", invalid.Errorf("%q is no direction; use accepted, outgoing or either", text)
	}
}

func (o tryOptions) guard(running *bpf.Guard) (_ *bpf.Guard, err error) {
	hasMargin := o.flags.Changed("time-margin") || o.flags.Changed("loss-margin")
	switch off := o.flags.Changed("guard") && !o.guarded; {
	case off && hasMargin:
		return nil, invalid.Errorf("a margin is for the guard; leave out either it or --guard=false")
	case off, running == nil && !o.guarded && !hasMargin:
		return nil, nil
	}
	guard := *cmp.Or(running, new(bpf.DefaultGuard()))
	if o.flags.Changed("time-margin") {
		guard.Time, err = parseShareFlag("time-margin", o.timeMargin)
	}
	if o.flags.Changed("loss-margin") && err == nil {
		guard.Loss, err = parseShareFlag("loss-margin", o.lossMargin)
	}
	return &guard, err
}

func (o tryOptions) run(e *env) error {
	t, err := o.edit()
	if err != nil {
		return err
	}
	if o.onlyPrintConfig {
		text, err := t.YAML(e.host())
		_, _ = fmt.Fprint(e.stdout, text)
		return err
	}
	before, _ := e.host().Policies() // Starting tells of one that cannot be read.
	result, err := t.Start(e.ctx, e.host())
	if err != nil {
		return err
	}
	for _, outcome := range result.Outcomes {
		e.noteLeftovers(outcome)
	}
	return e.reportTrial(result.Default, before)
}

func (e *env) reportTrial(policyName string, before []loader.Policy) error {
	policy, err := e.host().Policy(policyName)
	if err != nil {
		return err
	}
	rule := policy.Rules[0]
	arm, baseline := rule.Arms[0], rule.Arms[1]
	name := arm.Name
	if len(arm.Parameters) > 0 {
		name += " (" + strings.Join(arm.Parameters, " ") + ")"
	}
	e.printf("Trying %s on %s of the connections with %v, against %s.", name, units.Share(float64(arm.Weight)/float64(arm.Weight+baseline.Weight)), rule.Match, baseline.Name)
	if rule.Guard != nil {
		e.printf("The guard withdraws it if it takes over %s more time, or resends over %s more of its bytes.", units.Share(rule.Guard.Time), units.Share(rule.Guard.Loss))
	}
	if slices.ContainsFunc(before, func(p loader.Policy) bool { return p.Name == policy.Name && p.Rules[0].Arms[0].ID != arm.ID }) {
		e.notef("The trial has changed, and counts from zero.")
	}
	e.notePolicy(policy)
	e.noteIdleGuard(policy)
	e.notef("'ssctl compare' shows the result, and 'ssctl try --stop' puts everything back.")
	return nil
}

func (o tryOptions) runStop(e *env, cmd *cobra.Command) (err error) {
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		if flag.Changed && flag.Name != "stop" {
			err = invalid.Errorf("--stop takes no --%s", flag.Name)
		}
	})
	if err != nil {
		return err
	}
	if running, err := config.RunningTrial(e.host()); err == nil && running != nil && !slices.Contains([]string{"", running.CC, running.Name()}, o.CC) {
		return invalid.Errorf("%s is being tried, not %q; leave out the name to stop that", running.Name(), o.CC)
	}
	outcomes, err := config.StopTrial(e.ctx, e.host())
	if err != nil {
		return err
	}
	e.reportOutcomes(outcomes...)
	if err := e.checkNoSplit(); err != nil {
		return err
	}
	if len(outcomes) == 0 {
		e.printf("No trial from 'ssctl try' is running.")
	}
	return nil
}

// checkNoSplit fails if a trial goes on that --stop cannot end.
func (e *env) checkNoSplit() error {
	policies, err := e.host().Policies()
	var splits []string
	for _, policy := range policies {
		for _, rule := range policy.Rules {
			var arms []string
			for _, arm := range rule.Arms {
				arms = append(arms, arm.Name)
			}
			if rule.Split() {
				splits = append(splits, fmt.Sprintf("rule %s of %s (%s)", rule.Label, policy.Name, strings.Join(arms, ", ")))
			}
		}
	}
	if len(splits) == 0 {
		return err
	}
	return fmt.Errorf("a configuration file's trial goes on, in %s; to end it, remove the split from the file and apply that, as 'systemctl reload ssctl' does",
		strings.Join(splits, " and "))
}
