package main

import (
	"slices"

	"github.com/spf13/cobra"

	"ssctl/config"
	"ssctl/internal/text/invalid"
)

const applyHelp = `Bring this host to the state that a file describes: congestion controls with their parameters, a
policy, and the default of this network namespace.

The file is checked whole before anything changes, and a failure half-way is rolled back. What an
earlier apply made and the file no longer names is removed, so an empty file undoes it all. What
was loaded by hand is left alone, unless the file names it.

Several files count as one. Their rules follow each other in the order given, and within a
directory in the order of the files' names. Always give them all, since what the others made is removed.

This file tries hystartpp on 5% of the connections to port 443:

    congestion_controls:
      - {algorithm: hystartpp, name: edge, parameters: {css_rounds: 4}}
    policy:
      name: auto
      rules:
        - {match: {local_port: 443}, split: {edge: 5, cubic: 95}}
        - {use: cubic}
    default: auto

The first rule that matches wins. Rules can match on destination, local_port, remote_port, mark,
min_rtt, max_rtt, direction and loopback.`

const applyExamples = `  sudo ssctl apply -f /etc/ssctl/config.yaml -f /etc/ssctl/conf.d --dry-run
  sudo ssctl apply -f /etc/ssctl/config.yaml -f /etc/ssctl/conf.d
  sudo ssctl apply -f /dev/null`

type applyDocument struct {
	DryRun  bool             `json:"dry_run"`
	Changes []changeDocument `json:"changes"`
}

type changeDocument struct {
	Action config.Action `json:"action"`
	CC     string        `json:"cc"`
	Detail string        `json:"detail"`
}

func applyCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use: "apply -f FILE", Short: "Bring this host to the state that a file describes", Long: applyHelp, Example: applyExamples,
		Args: noFileArgument, ValidArgsFunction: cobra.NoFileCompletions,
	}
	paths := cmd.Flags().StringArrayP("file", "f", nil, "read `FILE`, the .yaml and .yml files of a directory, or standard input for -; may be repeated")
	dryRun := dryRunFlag(cmd)
	output := outputFlag(cmd)
	completeFlag(cmd, "file", cobra.FixedCompletions([]string{"yaml", "yml"}, cobra.ShellCompDirectiveFilterFileExt))
	cmd.RunE = func(*cobra.Command, []string) error {
		if len(*paths) == 0 || slices.Contains(*paths, "") {
			return invalid.Errorf("apply needs a file; name one with -f, such as -f /etc/ssctl/config.yaml -f /etc/ssctl/conf.d")
		}
		file, err := config.ReadAll(*paths, e.stdin)
		if err != nil {
			return err
		}
		var result config.Result
		if *dryRun {
			result.Changes, err = file.Plan(e.host())
		} else {
			result, err = file.Apply(e.ctx, e.host())
		}
		if err != nil {
			return err
		}
		for _, warning := range append(file.Warnings(), file.Cautions(e.host(), result.Changes)...) {
			e.notef("%s", warning)
		}
		defer e.noteApplied(result, *dryRun)
		if *output == formatJSON {
			return writeJSON(e.stdout, describeChanges(result.Changes, *dryRun))
		}
		return e.writeChanges(result.Changes)
	}
	return cmd
}

func noFileArgument(_ *cobra.Command, args []string) error {
	if len(args) > 0 {
		return invalid.Errorf("apply takes no arguments; to read %q, put -f before it", args[0])
	}
	return nil
}

func describeChanges(changes []config.Change, dryRun bool) applyDocument {
	document := applyDocument{dryRun, []changeDocument{}}
	for _, c := range changes {
		document.Changes = append(document.Changes, changeDocument{c.Action, c.Name, c.Detail})
	}
	return document
}

func (e *env) writeChanges(changes []config.Change) error {
	if len(changes) == 0 {
		e.printf("Nothing to change.")
		return nil
	}
	var rows table
	for _, c := range changes {
		rows.add(string(c.Action), c.Name, c.Detail)
	}
	return rows.write(e.stdout)
}

func (e *env) noteApplied(result config.Result, dryRun bool) {
	for _, outcome := range result.Outcomes {
		e.noteLeftovers(outcome)
	}
	if policies, err := e.host().Policies(); err == nil && !dryRun {
		for _, policy := range policies {
			e.notePolicy(policy)
		}
	}
	switch changes := counted(len(result.Changes), "change", "changes"); {
	case len(result.Changes) == 0:
	case dryRun:
		e.notef("A run without --dry-run would make %s.", changes)
	default:
		e.notef("Made %s. The default in this namespace is %s.", changes, result.Default)
	}
}
