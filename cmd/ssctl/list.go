package main

import (
	"github.com/spf13/cobra"

	"ssctl/bpf"
)

type algorithmDocument struct {
	Algorithm  string               `json:"algorithm"`
	Summary    string               `json:"summary"`
	Source     string               `json:"source"`
	Build      string               `json:"build"`
	Parameters []definitionDocument `json:"parameters"`
}

func listCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use: "list [ALGORITHM]", Short: "Show the algorithms in this binary, or the parameters of one",
		Example: "  ssctl list\n  ssctl list hystartpp",
		Args:    atMostOneArgument, ValidArgsFunction: firstOnly(completeAlgorithms),
	}
	output := outputFlag(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if len(args) == 0 {
			return e.listAlgorithms(*output)
		}
		algorithm, err := bpf.Find(args[0])
		if err != nil {
			return err
		}
		return e.listParameters(describeAlgorithm(algorithm), *output)
	}
	return cmd
}

func describeAlgorithm(a *bpf.Algorithm) algorithmDocument {
	document := algorithmDocument{Algorithm: a.Name, Summary: a.Summary, Source: a.Source, Build: a.Build()}
	for _, p := range a.Parameters {
		document.Parameters = append(document.Parameters, describeParameter(p))
	}
	return document
}

func (e *env) listAlgorithms(output format) error {
	var documents []algorithmDocument
	rows := table{{"ALGORITHM", "SOURCE", "SUMMARY"}}
	for _, a := range bpf.Algorithms() {
		documents = append(documents, describeAlgorithm(a))
		rows.add(a.Name, a.Source, a.Summary)
	}
	if output == formatJSON {
		return writeJSON(e.stdout, documents)
	}
	return rows.write(e.stdout)
}

func (e *env) listParameters(document algorithmDocument, output format) error {
	if output == formatJSON {
		return writeJSON(e.stdout, document)
	}
	rows := table{{"KEY", "DEFAULT", "RANGE", "MEANING"}}
	for _, p := range document.Parameters {
		rows.add(p.Key, p.Default, p.Range, p.Help)
	}
	return rows.write(e.stdout)
}
