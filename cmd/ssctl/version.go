package main

import (
	"runtime"

	"github.com/spf13/cobra"

	"ssctl/internal/version"
)

type versionDocument struct {
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func versionCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{Use: "version", Short: "Show the version of this binary", Args: noArguments}
	output := outputFlag(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		document := versionDocument{version.String(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
		if *output == formatJSON {
			return writeJSON(e.stdout, document)
		}
		e.printf("ssctl %s (%s, %s)", document.Version, document.Go, document.Platform)
		return nil
	}
	return cmd
}
