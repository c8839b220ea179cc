package main

import (
	"github.com/spf13/cobra"

	"ssctl/internal/text/invalid"
)

const unloadHelp = `Unregister names, and put back the earlier default in every network namespace that had one of them.

Open connections are not disturbed: they keep their code until they close.`

func unloadCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use: "unload {NAME... | --all}", Short: "Unregister names and put back the earlier default", Long: unloadHelp,
		Example: "  ssctl unload hystartpp\n  ssctl unload --all", ValidArgsFunction: e.completeLoaded,
	}
	all := cmd.Flags().Bool("all", false, "unload everything")
	force := cmd.Flags().Bool("force", false, "unregister the names even if their state is elsewhere or from a newer ssctl")
	cmd.MarkFlagsMutuallyExclusive("all", "force")
	cmd.RunE = func(_ *cobra.Command, names []string) error {
		if *all == (len(names) > 0) {
			return invalid.Errorf("give either names, from 'ssctl status', or --all")
		}
		unload := e.host().Unload
		if *force {
			unload = e.host().Evict
		}
		outcomes, err := unload(e.ctx, names...)
		e.reportOutcomes(outcomes...)
		if err == nil && len(outcomes) == 0 {
			e.printf(nothingLoaded)
		}
		return err
	}
	return cmd
}
