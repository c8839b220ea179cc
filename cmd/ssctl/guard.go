package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os/exec"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"ssctl/bpf"
	"ssctl/cmd/ssctl/internal/trial"
	"ssctl/loader"
	"ssctl/maps/period"
)

const guardHelp = `Check each trial that has a guard, and withdraw any arm that is found worse than the baseline by more
than a margin: in responses that are unfinished or overdue, or in time or loss, be it overall, for one
band of RTT or for one size of response. 'ssctl try --guard' asks for a guard, and so does "guard: on"
in a rule. The command fails if it cannot see a guarded trial, and says why.

A withdrawn arm's connections go to the baseline, and open ones go on as they are. It stays
withdrawn through apply and a reboot, until --reinstate. No other arm ever gets a larger share.

The command checks once, saves every trial's counts so that they outlast a reboot, and ends. The
package's ssctl-guard.timer runs it every minute. Where there is no timer, --every repeats the check
until the command is interrupted, and goes on after one that fails.`

const guardTimer = "ssctl-guard.timer"

type guardDocument struct {
	Withdrawn []withdrawnDocument `json:"withdrawn"`
	Blind     []blindDocument     `json:"blind"`
}

type blindDocument struct {
	Policy string `json:"policy"`
	Rule   string `json:"rule"`
	period.Blindness
}

type withdrawnDocument struct {
	Policy string `json:"policy"`
	Rule   string `json:"rule"`
	CC     string `json:"cc"`
	bpf.Withdrawal
}

func guardCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use: "guard", Short: "Withdraw the arms of guarded trials that do harm", Long: guardHelp,
		Example: "  sudo ssctl guard\n  sudo ssctl guard --reinstate glide", Args: noArguments, ValidArgsFunction: cobra.NoFileCompletions,
	}
	reinstate := cmd.Flags().String("reinstate", "", "let `ARM` into its trials again, which then count from zero")
	dryRun := cmd.Flags().Bool("dry-run", false, "show what would be withdrawn, and change nothing")
	var every time.Duration
	durationFlag(cmd, &every, "every", 0, "check again and again, with this `TIME` in between")
	output := outputFlag(cmd)
	completeFlag(cmd, "reinstate", e.completeArm)
	cmd.MarkFlagsMutuallyExclusive("reinstate", "dry-run")
	cmd.MarkFlagsMutuallyExclusive("reinstate", "output")
	cmd.MarkFlagsMutuallyExclusive("reinstate", "every")
	cmd.RunE = func(*cobra.Command, []string) error {
		if cmd.Flags().Changed("reinstate") {
			return e.reinstate(*reinstate)
		}
		if every > 0 {
			return e.keepGuarding(every, *dryRun, *output)
		}
		return e.guard(*dryRun, *output)
	}
	return cmd
}

// keepGuarding ends only for a fault that waiting cannot mend.
func (e *env) keepGuarding(every time.Duration, dryRun bool, output format) error {
	for e.ctx.Err() == nil {
		if err := e.guard(dryRun, output); errors.Is(err, fs.ErrPermission) {
			return err
		} else if err != nil && e.ctx.Err() == nil {
			e.notef("ssctl: %v", err)
		}
		select {
		case <-time.After(every):
		case <-e.ctx.Done():
		}
	}
	return nil
}

// guard goes on after a fault, since one trial's must not leave the others unguarded.
func (e *env) guard(dryRun bool, output format) error {
	policies, unreadable := e.host().ReadablePolicies()
	if errors.Is(unreadable, fs.ErrPermission) {
		return unreadable
	} else if unreadable != nil {
		unreadable = fmt.Errorf("the guard cannot tell whether this holds a trial: %s", unreadable.Error()) // No fault of the command line.
	}
	var err error
	breaches := trial.Breaches(policies)
	if !dryRun {
		breaches, err = e.withdraw(breaches)
		err = cmp.Or(err, e.save(policies))
	}
	blind := []blindDocument{}
	for _, policy := range policies {
		for _, rule := range policy.Rules {
			if b := rule.Blind; b != nil && rule.Guard != nil {
				blind = append(blind, blindDocument{policy.Name, rule.Label, *b})
				err = errors.Join(err, fmt.Errorf("the guard of rule %s of %s is blind, because %s; %s", rule.Label, policy.Name, b.Reason, b.Remedy))
			}
		}
	}
	return errors.Join(unreadable, err, e.writeBreaches(breaches, blind, dryRun, output))
}

// withdraw returns those that are out now, which an arm can be although it could not be recorded.
func (e *env) withdraw(breaches []trial.Breach) (done []trial.Breach, err error) {
	for _, b := range breaches {
		err = errors.Join(err, e.host().Update(e.ctx, func(s *loader.Session) error { return s.Withdraw(b.Policy, b.Arm.ID, b.Why) }))
		policy, _ := e.host().Policy(b.Policy) // If it is gone, the withdrawal has said so.
		for _, rule := range policy.Rules {
			if slices.ContainsFunc(rule.Arms, func(arm loader.Arm) bool { return arm.ID == b.Arm.ID && arm.Withdrawal != nil }) {
				done = append(done, b)
			}
		}
	}
	return done, err
}

// save also makes up for an earlier run that could not.
func (e *env) save(policies []loader.Policy) (err error) {
	if !slices.ContainsFunc(policies, func(p loader.Policy) bool { return slices.ContainsFunc(p.Rules, loader.PolicyRule.Split) }) {
		return nil
	}
	return e.host().Update(e.ctx, func(s *loader.Session) error { return errors.Join(s.SaveWithdrawals(), s.SavePeriods()) })
}

func (e *env) writeBreaches(breaches []trial.Breach, blind []blindDocument, dryRun bool, output format) error {
	document, verb := guardDocument{[]withdrawnDocument{}, blind}, "Withdrew"
	if dryRun {
		verb = "Would withdraw"
	}
	for _, b := range breaches {
		document.Withdrawn = append(document.Withdrawn, withdrawnDocument{b.Policy, b.Rule, b.Arm.Name, b.Why})
		if output == formatText {
			e.printf("%s %s from rule %s of %s, because %s.", verb, b.Arm.Name, b.Rule, b.Policy, b.Why.Reason)
		}
	}
	if output == formatJSON {
		return writeJSON(e.stdout, document)
	}
	if len(breaches)+len(blind) == 0 && (isTerminal(e.stdout) || e.verbose || dryRun) { // A timer's journal needs no line a minute.
		e.printf("Nothing to withdraw.")
	}
	return nil
}

func (e *env) reinstate(cc string) error {
	var found bool
	if err := bpf.CheckName(cc); err != nil {
		return err
	}
	err := e.host().Update(e.ctx, func(s *loader.Session) (err error) {
		found, err = s.Reinstate("", cc)
		return err
	})
	switch {
	case err != nil:
	case found:
		e.printf("%s is reinstated, and its trials count from zero.", cc)
	default:
		e.printf("%s is not withdrawn.", cc)
	}
	return err
}

func (e *env) noteIdleGuard(policy loader.Policy) {
	switch {
	case e.systemdSays("is-active", guardTimer):
	case policy.Rules[0].Guard != nil:
		e.notef("%s is not running; start it, or have something else run 'ssctl guard' every minute.", guardTimer)
	default:
		e.notef("%s is not running, so a reboot loses all that is counted after the last run of 'ssctl guard'.", guardTimer)
	}
}

// systemdSays asks about a unit, and says no where there is no systemd.
func (e *env) systemdSays(question, unit string) bool {
	return exec.CommandContext(e.ctx, "systemctl", question, "--quiet", unit).Run() == nil
}
