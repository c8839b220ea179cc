package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"ssctl/cmd/ssctl/internal/doctor"
)

type doctorDocument struct {
	Checks []doctor.Result `json:"checks"`
}

func doctorCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check that this host can run an algorithm, and that nothing defeats one",
		Long: `Checks the kernel, this process's privileges, what is loaded, and the settings of
this network namespace that bear on start-up. It changes none of them.

A failure means that ssctl cannot load, and makes the exit status 1. A warning
means that it can, but something may defeat the algorithm.`,
		Args: noArguments,
	}
	output := outputFlag(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		results, err := doctor.Examine(e.ctx, e.host())
		if err != nil {
			return err
		}
		if *output == formatJSON {
			err = writeJSON(e.stdout, doctorDocument{results})
		} else {
			err = doctorTable(results).write(e.stdout)
		}
		if err != nil {
			return err
		}
		return doctorVerdict(results)
	}
	return cmd
}

func doctorTable(results []doctor.Result) *table {
	rows := &table{{"STATUS", "CHECK", "FINDING"}}
	for _, result := range results {
		rows.add(string(result.Status), result.Check, result.Detail)
		if result.Remedy != "" {
			rows.add("", "", "-> "+result.Remedy)
		}
	}
	return rows
}

func doctorVerdict(results []doctor.Result) error {
	var failed []string
	for _, result := range results {
		if result.Status == doctor.Failure {
			failed = append(failed, result.Check)
		}
	}
	if failed == nil {
		return nil
	}
	return fmt.Errorf("loading would fail; see: %s", strings.Join(failed, ", "))
}
