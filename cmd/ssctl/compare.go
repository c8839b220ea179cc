package main

import (
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"ssctl/cmd/ssctl/internal/trial"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/textfile"
	"ssctl/internal/text/units"
	"ssctl/loader"
)

const compareHelp = `Report on the trials, which are the policy's split rules. Each arm gets one sentence and a next step,
and then its time and loss against the baseline's: overall, by RTT and by the size of the response.

The confidence is for all of a trial's intervals together, and holds however often you look.
"no difference found" is no proof that there is none: the interval shows how large one could still be.

Arguments choose trials, by their policy, their rule or an arm. One that ends in .json, has a slash or
is - names a file from 'ssctl compare -o json'. Files are merged and shown in place of this host's
trials; connections that are in several of them count once.`

const compareExamples = `  sudo ssctl compare
  sudo ssctl compare edge --baseline hystart --confidence 99% -o json
  ssctl compare web1.json web2.json`

func compareCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use: "compare [POLICY|RULE|ARM|FILE]...", Short: "Show whether the arms of a trial differ", Long: compareHelp, Example: compareExamples,
		ValidArgsFunction: e.completeArm,
	}
	var options trial.Options
	cmd.Flags().StringVar(&options.Baseline, "baseline", "", "compare with `ARM` in place of the rule's baseline")
	confidence := cmd.Flags().String("confidence", "95%", "give intervals that hold with this `PERCENTAGE`")
	output := outputFlag(cmd)
	completeFlag(cmd, "baseline", e.completeArm)
	completeFlag(cmd, "confidence", cobra.FixedCompletions([]string{"90%", "95%", "99%"}, noFiles))
	cmd.RunE = func(_ *cobra.Command, args []string) (err error) {
		if options.Confidence, err = parseConfidence(*confidence); err != nil {
			return err
		}
		reports, err := e.findTrials(args, options)
		if err != nil {
			return err
		}
		if *output == formatJSON {
			return writeJSON(e.stdout, trial.Document{Trials: reports})
		}
		return e.writeTrials(reports)
	}
	return cmd
}

func namesFile(arg string) bool {
	return arg == "-" || strings.Contains(arg, "/") || strings.HasSuffix(strings.ToLower(arg), ".json")
}

func (e *env) findTrials(args []string, options trial.Options) ([]trial.Report, error) {
	var words []string
	var saved []trial.Saved
	for _, arg := range args {
		if !namesFile(arg) {
			words = append(words, arg)
			continue
		}
		more, err := e.readSaved(arg)
		if err != nil {
			return nil, err
		}
		saved = append(saved, more...)
	}
	if len(saved) > 0 {
		return trial.Merge(saved, words, options)
	}
	policies, err := e.host().Policies()
	if err != nil {
		return nil, err
	}
	for _, policy := range policies {
		e.noteUnselected(policy.Name, loader.Owner(policy.Owner))
	}
	return trial.Find(policies, words, options)
}

func (e *env) readSaved(argument string) ([]trial.Saved, error) {
	if argument == "-" {
		return trial.Read("standard input", e.stdin)
	}
	file, err := os.Open(argument)
	if err != nil {
		return nil, textfile.Unreadable(argument, err)
	}
	defer file.Close()
	return trial.Read(argument, file)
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
