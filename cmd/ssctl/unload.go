package main

import (
	"github.com/spf13/cobra"

	"ssctl/internal/text/invalid"
	"ssctl/loader"
)

const unloadHelp = `Unregister congestion controls, and put back the earlier default in every network namespace that had
one of them.

Open connections are not disturbed: they keep their code until they close.`

func unloadCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use: "unload {NAME... | --all}", Short: "Unregister congestion controls and put back the earlier default", Long: unloadHelp,
		Example: "  sudo ssctl unload hystartpp\n  sudo ssctl unload --all", ValidArgsFunction: e.completeLoaded,
	}
	all := cmd.Flags().Bool("all", false, "unload everything")
	force := cmd.Flags().Bool("force", false, "unregister them even if their state is elsewhere or from a newer ssctl")
	dryRun := dryRunFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("all", "force")
	cmd.RunE = func(_ *cobra.Command, names []string) error {
		if *all == (len(names) > 0) {
			return invalid.Errorf("give either congestion controls, from 'ssctl status', or --all")
		}
		var outcomes []loader.Outcome
		var err error
		report := e.reportOutcomes
		switch {
		case *dryRun:
			outcomes, err = e.host().PlanUnload(*force, names...)
			report = e.reportPlan
		case *force:
			outcomes, err = e.host().Evict(e.ctx, names...)
		default:
			outcomes, err = e.host().Unload(e.ctx, names...)
		}
		report(outcomes...)
		if err == nil && len(outcomes) == 0 {
			e.printf(nothingLoaded)
		}
		return err
	}
	return cmd
}
