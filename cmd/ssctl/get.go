package main

import (
	"github.com/spf13/cobra"

	"ssctl/bpf"
)

type definitionDocument struct {
	Key     string   `json:"key"`
	Kind    bpf.Kind `json:"kind"`
	Default string   `json:"default"`
	Range   string   `json:"range"`
	Help    string   `json:"help"`
}

type settingDocument struct {
	definitionDocument
	Value string `json:"value"`
}

type settingsDocument struct {
	CC         string            `json:"cc"`
	Algorithm  string            `json:"algorithm"`
	Parameters []settingDocument `json:"parameters"`
}

func describeParameter(p bpf.Parameter) definitionDocument {
	return definitionDocument{p.Key, p.Kind, p.Format(p.Default), p.Range(), p.Help}
}

func getCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use: "get NAME [KEY...]", Short: "Show parameters with their value, default, range and meaning",
		Example: "  sudo ssctl get hystartpp\n  sudo ssctl get hystartpp css_rounds -o json",
		Args:    needs(loadedCC), ValidArgsFunction: e.completeNameThen(completeKey),
	}
	output := outputFlag(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		info, settings, err := e.host().Settings(args[0], args[1:]...)
		if err != nil {
			return err
		}
		document := settingsDocument{CC: info.Name, Algorithm: info.Algorithm}
		rows := table{{"KEY", "VALUE", "DEFAULT", "RANGE", "MEANING"}}
		for _, s := range settings {
			document.Parameters = append(document.Parameters, settingDocument{describeParameter(s.Parameter), s.Format(s.Value)})
			rows.add(s.Key, s.Format(s.Value), s.Format(s.Default), s.Range(), s.Help)
		}
		if *output == formatJSON {
			return writeJSON(e.stdout, document)
		}
		return rows.write(e.stdout)
	}
	return cmd
}
