package main

import (
	"slices"

	"github.com/spf13/cobra"

	"ssctl/cmd/ssctl/internal/trial"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
)

const compareHelp = `Report on the trials, which are the policy's split rules: each arm's flows, times, retransmissions
and verdicts, and how each arm differs from the baseline.

The confidence is for all of a trial's intervals together, and holds however often you look.
"no difference found" is no proof that there is none: the interval shows how large one could still
be. Arguments choose trials, by their policy, their rule or an arm.`

const compareExamples = `  ssctl compare
  ssctl compare edge --baseline hystart --confidence 99% -o json`

type trialsDocument struct {
	Trials []trial.Report `json:"trials"`
}

func compareCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use: "compare [POLICY|RULE|ARM]...", Short: "Show whether the arms of a trial differ", Long: compareHelp, Example: compareExamples,
		ValidArgsFunction: e.completeArm,
	}
	var options trial.Options
	cmd.Flags().StringVar(&options.Baseline, "baseline", "", "compare with `ARM` in place of the one with the largest weight")
	confidence := cmd.Flags().String("confidence", "95%", "give intervals that hold with this `PERCENTAGE`")
	output := outputFlag(cmd)
	completeFlag(cmd, "baseline", e.completeArm)
	completeFlag(cmd, "confidence", cobra.FixedCompletions([]string{"90%", "95%", "99%"}, noFiles))
	cmd.RunE = func(_ *cobra.Command, args []string) (err error) {
		if options.Confidence, err = parseConfidence(*confidence); err != nil {
			return err
		}
		policies, err := e.host().Policies()
		if err != nil {
			return err
		}
		reports, err := trial.Find(policies, args, options)
		if err != nil {
			return err
		}
		if *output == formatJSON {
			return writeJSON(e.stdout, trialsDocument{reports})
		}
		return e.writeTrials(reports)
	}
	return cmd
}

func parseConfidence(text string) (float64, error) {
	confidence, err := units.ParseShare(text)
	if err != nil || confidence < 0.5 || confidence >= 1 {
		return 0, invalid.Errorf("the confidence cannot be %q; use a percentage from 50%% to below 100%%, such as 99%%", text)
	}
	return confidence, nil
}

func (e *env) completeArm(_ *cobra.Command, args []string, _ string) (names []string, _ cobra.ShellCompDirective) {
	policies, _ := e.host().Policies()
	for _, policy := range policies {
		for _, rule := range policy.Rules {
			for _, arm := range rule.Arms {
				if rule.Split() && !slices.Contains(names, arm.Name) && !slices.Contains(args, arm.Name) {
					names = append(names, arm.Name)
				}
			}
		}
	}
	return names, noFiles
}
