package main

import (
	"cmp"
	"errors"
	"os/exec"
	"slices"

	"github.com/spf13/cobra"

	"ssctl/bpf"
	"ssctl/cmd/ssctl/internal/trial"
	"ssctl/loader"
)

const guardHelp = `Check each trial that has a guard, and withdraw any arm that is found worse than the baseline by more
than a margin: in time or in loss, overall, for one band of RTT or for one size of response.
'ssctl try --guard' asks for a guard, and so does "guard: on" in a rule.

A withdrawn arm's connections go to the baseline, and open ones go on as they are. It stays
withdrawn through apply and a reboot, until --reinstate. No other arm ever gets a larger share.

The command checks once and ends. The package's ssctl-guard.timer runs it every minute.`

const guardTimer = "ssctl-guard.timer"

type guardDocument struct {
	Withdrawn []withdrawnDocument `json:"withdrawn"`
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
	output := outputFlag(cmd)
	completeFlag(cmd, "reinstate", e.completeArm)
	cmd.MarkFlagsMutuallyExclusive("reinstate", "dry-run")
	cmd.MarkFlagsMutuallyExclusive("reinstate", "output")
	cmd.RunE = func(*cobra.Command, []string) error {
		if cmd.Flags().Changed("reinstate") {
			return e.reinstate(*reinstate)
		}
		policies, err := e.host().Policies()
		if err != nil {
			return err
		}
		breaches := trial.Breaches(policies)
		if !*dryRun {
			breaches, err = e.withdraw(breaches)
			err = cmp.Or(err, e.saveWithdrawals(policies))
		}
		return errors.Join(err, e.writeBreaches(breaches, *dryRun, *output))
	}
	return cmd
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

// saveWithdrawals makes up for an earlier run that could not.
func (e *env) saveWithdrawals(policies []loader.Policy) error {
	if len(policies) == 0 {
		return nil
	}
	return e.host().Update(e.ctx, (*loader.Session).SaveWithdrawals)
}

func (e *env) writeBreaches(breaches []trial.Breach, dryRun bool, output format) error {
	document, verb := guardDocument{[]withdrawnDocument{}}, "Withdrew"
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
	if len(breaches) == 0 && (isTerminal(e.stdout) || e.verbose || dryRun) { // A timer's journal needs no line a minute.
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
	if slices.ContainsFunc(policy.Rules, func(rule loader.PolicyRule) bool { return rule.Guard != nil }) && !e.guardIsScheduled() {
		e.notef("%s is not running; start it, or have something else run 'ssctl guard' every minute.", guardTimer)
	}
}

// guardIsScheduled asks systemd, and says no where there is none.
func (e *env) guardIsScheduled() bool {
	return exec.CommandContext(e.ctx, "systemctl", "is-active", "--quiet", guardTimer).Run() == nil
}
