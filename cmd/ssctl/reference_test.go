package main

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

var rewriteReference = flag.Bool("rewrite-reference", false, "write docs/commands.md")

const referenceHead = `<!-- Generated from the commands' help by "go generate ./cmd/ssctl". -->

# Commands

`

func TestTheCommandReferenceIsCurrent(t *testing.T) {
	const path = "../../docs/commands.md"
	root := rootCommand(&env{})
	var page strings.Builder
	page.WriteString(referenceHead + prose(root.Long) + "\n\nResults go to standard output, notes to standard error. These flags apply to every command:\n")
	writeFlags(&page, root.PersistentFlags())
	page.WriteString("\n| Command | Purpose |\n|---|---|\n")
	commands := documented(root)
	for _, cmd := range commands {
		fmt.Fprintf(&page, "| [%s](#%s) | %s |\n", title(cmd), strings.ReplaceAll(title(cmd), " ", "-"), cmd.Short)
	}
	for _, cmd := range commands {
		writeCommand(&page, cmd)
	}

	if *rewriteReference {
		if err := os.WriteFile(path, []byte(page.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if written, err := os.ReadFile(path); err != nil || string(written) != page.String() {
		t.Errorf("%s is not current (%v); run: go generate ./cmd/ssctl", path, err)
	}
}

func documented(parent *cobra.Command) (commands []*cobra.Command) {
	for _, cmd := range parent.Commands() {
		if cmd.HasSubCommands() && cmd.Name() != "completion" {
			commands = append(commands, documented(cmd)...)
		} else if cmd.IsAvailableCommand() {
			commands = append(commands, cmd)
		}
	}
	return commands
}

func title(cmd *cobra.Command) string { return strings.TrimPrefix(cmd.CommandPath(), "ssctl ") }

var prose = strings.NewReplacer("<", `\<`, "*", `\*`, "|", `\|`).Replace

func writeCommand(page *strings.Builder, cmd *cobra.Command) {
	usage, about := cmd.Parent().CommandPath()+" "+cmd.Use, cmd.Long
	if cmd.HasSubCommands() {
		usage, about = usage+" SHELL", "Write the completion script for bash, zsh, fish or powershell."
	} else if about == "" {
		about = cmd.Short + "."
	}
	fmt.Fprintf(page, "\n## %s\n\n    %s\n\n%s\n", title(cmd), usage, prose(about))
	writeFlags(page, cmd.NonInheritedFlags())
	if cmd.Example != "" {
		fmt.Fprintf(page, "\n```text\n%s\n```\n", strings.ReplaceAll(strings.TrimSpace(cmd.Example), "\n  ", "\n"))
	}
}

func writeFlags(page *strings.Builder, flags *pflag.FlagSet) {
	if flags.HasAvailableFlags() {
		page.WriteString("\n| Flag | Meaning | Default |\n|---|---|---|\n")
	}
	flags.VisitAll(func(f *pflag.Flag) {
		if f.Hidden {
			return
		}
		value, meaning := pflag.UnquoteUsage(f)
		name, usual := strings.TrimSpace("--"+f.Name+" "+value), f.DefValue
		if f.Shorthand != "" {
			name = "-" + f.Shorthand + ", " + name
		}
		if usual == "false" || usual == "[]" {
			usual = ""
		}
		fmt.Fprintf(page, "| `%s` | %s | %s |\n", strings.ReplaceAll(name, "|", `\|`), prose(meaning), usual)
	})
}
