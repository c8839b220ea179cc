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
)

const tryHelp = `Give a share of the connections that this host accepts to an algorithm, and the rest to the present
default. Loopback is left out. 'ssctl compare' then shows which does better.

Repeating the command changes what its flags name, and keeps the rest. What has been counted is kept.
The algorithm gets the baseline's avoidance, be it cubic, reno or bbr, so that only the start differs.
A warning says so if the two differ after start-up all the same.

--port names the port that was connected to: a local one for accepted connections, and a remote one
for outgoing connections. With --direction either, it matches only local ports.

The trial lasts until --stop, --keep or a reboot. --keep gives the algorithm, as it was tried, all the
connections that the trial matched. It writes that into /etc/ssctl/conf.d, which is applied at boot.

--print-config shows the file that would make the trial itself last. Where a file owns the policy
already, the command says what to add to it, and --stop fails and names the rule to remove.`

const tryExamples = `  sudo ssctl try glide
  sudo ssctl try glide --share 20% --port 443 --guard
  sudo ssctl try --keep --holdback 1%
  sudo ssctl try --stop`

const eitherDirection = "either"

// matchFlags choose the connections of a trial or a survey.
type matchFlags struct {
	ports, destinations []string
	direction           string
}

func (m *matchFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringSliceVar(&m.ports, "port", nil, "take only connections to this `PORT` or range; may be repeated")
	cmd.Flags().StringSliceVar(&m.destinations, "destination", nil, "take only peers in this `PREFIX`; may be repeated")
	cmd.Flags().StringVar(&m.direction, "direction", string(bpf.Accepted), "take the connections of this `KIND`: accepted, outgoing or either")
	completeFlag(cmd, "port", cobra.NoFileCompletions)
	completeFlag(cmd, "destination", cobra.NoFileCompletions)
	completeFlag(cmd, "direction", cobra.FixedCompletions([]string{string(bpf.Accepted), string(bpf.Outgoing), eitherDirection}, noFiles))
}

type tryOptions struct {
	config.TrialEdit
	matchFlags
	flags                                *pflag.FlagSet
	share, holdback                      string
	guarded, stop, keep, onlyPrintConfig bool
	dryRun                               *bool
}

var marginFlags = []string{"time-margin", "loss-margin", "unfinished-margin", "time-floor"}

func tryCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use: "try [ALGORITHM]", Short: "Try an algorithm on a share of the traffic, against the present default", Long: tryHelp, Example: tryExamples,
		Args: atMostOneArgument, ValidArgsFunction: firstOnly(completeAlgorithms),
	}
	f, usual := cmd.Flags(), bpf.DefaultGuard()
	o := &tryOptions{flags: f}
	o.add(cmd)
	f.StringVar(&o.share, "share", units.Share(config.DefaultShare), "give it this `PERCENTAGE` of the connections")
	f.StringVar(&o.Against, "against", "", "compare with `CC` in place of the present default")
	f.StringArrayVar(&o.Set, "set", nil, "give a parameter a value, as `KEY=VALUE`; may be repeated")
	f.StringVar(&o.As, "as", "", "register the algorithm under `NAME` in place of its own")
	f.StringVar(&o.Policy, "policy", "", "register the policy under `NAME` in place of auto")
	f.BoolVar(&o.guarded, "guard", false, "withdraw the algorithm if it is found worse; see 'ssctl guard --help'")
	f.String("time-margin", units.Share(usual.Time), "guard it, and allow this `PERCENTAGE` more time")
	f.String("time-floor", units.FormatExactDuration(usual.Floor), "guard it, and always allow this much more `TIME`")
	f.String("loss-margin", units.Share(usual.Loss), "guard it, and allow this `PERCENTAGE` more of all bytes to be resent")
	f.String("unfinished-margin", units.Share(usual.Unfinished), "guard it, and allow unfinished or overdue responses on this `PERCENTAGE` more of all connections")
	f.BoolVar(&o.onlyPrintConfig, "print-config", false, "print the equivalent configuration file, and change nothing")
	f.BoolVar(&o.stop, "stop", false, "end the trial, and put everything back")
	f.BoolVar(&o.keep, "keep", false, "end the trial, and give the algorithm its connections for good")
	f.StringVar(&o.holdback, "holdback", "0%", "with --keep, go on with the trial and its guard, leaving this `PERCENTAGE` to the baseline")
	o.dryRun = f.Bool("dry-run", false, "with --keep, show what would be written, and change nothing")
	for _, flag := range append(marginFlags, "as", "policy", "holdback") {
		completeFlag(cmd, flag, cobra.NoFileCompletions)
	}
	completeFlag(cmd, "share", cobra.FixedCompletions([]string{"1%", "5%", "20%", "50%"}, noFiles))
	completeFlag(cmd, "against", cobra.FixedCompletions([]string{"bbr", "cubic", "reno"}, noFiles))
	completeFlag(cmd, "set", completeLoadAssignment)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if len(args) > 0 {
			o.CC = args[0]
		}
		switch err := o.checkFlags(cmd); {
		case err != nil:
			return err
		case o.stop:
			return o.runStop(e)
		case o.keep:
			return o.runKeep(e)
		default:
			return o.run(e)
		}
	}
	return cmd
}

func (o tryOptions) checkFlags(cmd *cobra.Command) (err error) {
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		switch forKeep := flag.Name == "holdback" || flag.Name == "dry-run"; {
		case !flag.Changed:
		case o.stop && flag.Name != "stop":
			err = invalid.Errorf("--stop takes no --%s", flag.Name)
		case o.keep && !o.stop && !forKeep && flag.Name != "keep":
			err = invalid.Errorf("--keep takes no --%s, since it keeps what was tried", flag.Name)
		case !o.keep && forKeep:
			err = invalid.Errorf("--%s is for --keep; --print-config shows what a trial would do", flag.Name)
		}
	})
	return err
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
	edit.Guard, edit.Ports, edit.Destinations = o.guard, o.ports, o.destinations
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
	hasMargin := slices.ContainsFunc(marginFlags, o.flags.Changed)
	switch off := o.flags.Changed("guard") && !o.guarded; {
	case off && hasMargin:
		return nil, invalid.Errorf("a margin is for the guard; leave out either it or --guard=false")
	case off, running == nil && !o.guarded && !hasMargin:
		return nil, nil
	}
	guard := *cmp.Or(running, new(bpf.DefaultGuard()))
	shares := map[string]*float64{"time-margin": &guard.Time, "loss-margin": &guard.Loss, "unfinished-margin": &guard.Unfinished}
	for _, flag := range marginFlags {
		switch text := o.flags.Lookup(flag).Value.String(); {
		case err != nil || !o.flags.Changed(flag):
		case shares[flag] != nil:
			*shares[flag], err = parseShareFlag(flag, text)
		default:
			if guard.Floor, err = units.ParseDuration(text); err != nil {
				err = invalid.Errorf("--%s: %w", flag, err)
			}
		}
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
	result, err := t.Start(e.ctx, e.host())
	if err != nil {
		return err
	}
	for _, outcome := range result.Outcomes {
		e.noteLeftovers(outcome)
	}
	return e.reportTrial(result.Default)
}

func (e *env) reportTrial(policyName string) error {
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
	if g := rule.Guard; g != nil {
		e.printf("The guard withdraws it if it takes over %s more time, resends over %s more of its bytes, or leaves responses unfinished on over %s more of its connections.",
			units.Share(g.Time), units.Share(g.Loss), units.Share(g.Unfinished))
	}
	e.notePolicy(policy)
	e.noteIdleGuard(policy)
	e.notef("'ssctl compare' shows the result, and 'ssctl try --stop' puts everything back.")
	return nil
}

func (o tryOptions) runStop(e *env) error {
	if running, err := config.RunningTrial(e.host()); err == nil && running != nil && !slices.Contains([]string{"", running.CC, running.Name()}, o.CC) {
		return invalid.Errorf("%s is being tried, not %q; leave out the name to stop that", running.Name(), o.CC)
	}
	outcomes, err := config.StopTrial(e.ctx, e.host())
	if err != nil {
		return err
	}
	if e.reportOutcomes(outcomes...); len(outcomes) == 0 {
		defer e.noteWayBack()
	}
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
