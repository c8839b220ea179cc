package main

import "github.com/spf13/cobra"

const upgradeHelp = `Bring loaded congestion controls to the code in this binary, and repair whatever status finds wrong
with them. If none is given, do so for all.

Parameters, counters and defaults are kept. New connections run the new code; open ones keep the old.`

func upgradeCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use: "upgrade [NAME...]", Short: "Upgrade and repair what is loaded", Long: upgradeHelp,
		ValidArgsFunction: e.completeLoaded,
		RunE: func(_ *cobra.Command, names []string) error {
			outcomes, err := e.host().Upgrade(e.ctx, names...)
			e.reportOutcomes(outcomes...)
			if err == nil && len(outcomes) == 0 {
				e.printf(nothingLoaded)
			}
			return err
		},
	}
}
