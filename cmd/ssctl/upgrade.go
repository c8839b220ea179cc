package main

import "github.com/spf13/cobra"

const upgradeHelp = `Bring loaded congestion controls to the code in this binary, and repair whatever status finds wrong
with them. If none is given, do so for all.

Counters, the parameters that you have set, and each namespace's default congestion control are kept.
A parameter that was at its default takes the new default, and a new parameter starts at its default.
Both can change how connections behave, so a note names each, and any trial that it affects.

New connections run the new code; open ones keep the old.`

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
