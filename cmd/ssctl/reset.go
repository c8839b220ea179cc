package main

import (
	"github.com/spf13/cobra"

	"ssctl/loader"
)

func resetCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use: "reset NAME [KEY...]", Short: "Return some or all parameters to their defaults",
		Example: "  sudo ssctl reset hystartpp css_rounds\n  sudo ssctl reset hystartpp",
		Args:    needs(loadedCC), ValidArgsFunction: e.completeNameThen(completeKey),
	}
	dryRun := dryRunFlag(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if *dryRun {
			return e.planParameters(args[0], args[1:], e.host().PlanReset)
		}
		return e.changeParameters(args[0], func(s *loader.Session) (bool, error) { return s.Reset(args[0], args[1:]...) })
	}
	return cmd
}
