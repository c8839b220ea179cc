package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/cilium/ebpf"
	"github.com/spf13/cobra"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/suggest"
	"ssctl/internal/version"
)

const (
	exitDone   = 0
	exitFailed = 1
	exitUsage  = 2
)

// exitStatus ends a command that has said all that there is to say.
type exitStatus int //nolint:errname // It is no failure.

func (s exitStatus) Error() string { return fmt.Sprint("exit status ", int(s)) }

// env is all that a command knows of the process around it.
type env struct {
	ctx            context.Context
	stdin          io.Reader
	stdout, stderr io.Writer

	bpffs   string
	verbose bool
}

func commands(e *env) []*cobra.Command {
	return []*cobra.Command{
		loadCommand(e),
		unloadCommand(e),
		upgradeCommand(e),
		listCommand(e),
		statusCommand(e),
		getCommand(e),
		setCommand(e),
		resetCommand(e),
		resumeCommand(e),
		prefixesCommand(e),
		statsCommand(e),
		flowsCommand(e),
		traceCommand(e),
		serveCommand(e),
		surveyCommand(e),
		tryCommand(e),
		applyCommand(e),
		policyCommand(e),
		compareCommand(e),
		guardCommand(e),
		manCommand(),
		benchCommand(e),
		doctorCommand(e),
		versionCommand(e),
	}
}

func rootCommand(e *env) *cobra.Command {
	root := group("ssctl", "Load, tune and observe TCP slow-start algorithms", commands(e)...)
	root.Long = `ssctl gives a stock Linux kernel other ways to start a TCP connection, as BPF
congestion controls, and shows whether they help.

Most commands need root, even those that only read, so run them with sudo.

Exit status: 0 done or already so, 1 failed, 2 wrong usage or value.`
	root.SilenceErrors, root.SilenceUsage, root.DisableAutoGenTag = true, true, true
	root.SetIn(e.stdin)
	root.SetOut(e.stdout)
	root.SetErr(e.stderr)
	root.PersistentFlags().StringVar(&e.bpffs, "bpffs", "/sys/fs/bpf", "keep state in the BPF file system at `DIR`")
	root.PersistentFlags().BoolVarP(&e.verbose, "verbose", "v", false, "show more detail, such as the verifier's log")
	root.Version = version.String()
	root.SetVersionTemplate("ssctl {{.Version}}\n")
	refuseUnknownTopics(root)
	return root
}

// refuseUnknownTopics does for cobra's own commands what group does for ours.
func refuseUnknownTopics(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "completion":
			cmd.Args, cmd.RunE = knownSubcommand, showHelp
		case "help":
			cmd.Args = func(_ *cobra.Command, args []string) error {
				topic, rest, err := root.Find(args)
				if err != nil || !topic.HasSubCommands() {
					return err
				}
				return knownSubcommand(topic, rest)
			}
		}
	}
}

func showHelp(cmd *cobra.Command, _ []string) error { return cmd.Help() }

// group makes a command that only holds others. Left to itself, cobra answers a misspelt
// subcommand with the help text and success.
func group(name, summary string, members ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: summary, Args: knownSubcommand, RunE: showHelp}
	cmd.AddCommand(members...)
	return cmd
}

func knownSubcommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	var names []string
	for _, member := range cmd.Commands() {
		if member.IsAvailableCommand() {
			names = append(names, member.Name())
		}
	}
	return invalid.Errorf("unknown command %q; %s", args[0], suggest.Hint(args[0], names))
}

// run executes one command line and returns its exit status.
func run(e *env, args []string) int {
	root := rootCommand(e)
	root.SetArgs(append([]string{}, args...)) // given nil, cobra reads os.Args

	// Cobra's errors have no type, but all of them arise before a command starts.
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups(), checkRepeatedFlags(cmd, args))
		started = err == nil
		return err
	}

	cmd, err := root.ExecuteContextC(e.ctx)
	switch status, chosen := errors.AsType[exitStatus](err); {
	case err == nil, chosen:
		return int(status)
	case errors.Is(err, fs.ErrInvalid):
		e.notef("ssctl: %v", err)
		return exitUsage
	case !started:
		e.notef("ssctl: %v; see '%s --help'", err, cmd.CommandPath())
		return exitUsage
	default:
		e.reportFailure(err)
		return exitFailed
	}
}

func (e *env) reportFailure(err error) {
	if errors.Is(err, context.Canceled) {
		e.notef("ssctl: interrupted")
		return
	}
	e.notef("ssctl: %v", err)
	if rejection, ok := errors.AsType[*ebpf.VerifierError](err); ok {
		if e.verbose {
			e.notef("%+v", rejection)
		} else {
			e.notef("Repeat the command with --verbose to see the verifier's log.")
		}
	}
}

// printf writes one line of results.
func (e *env) printf(format string, args ...any) {
	_, _ = fmt.Fprintf(e.stdout, format+"\n", args...)
}

// notef writes one line that is no result: a remark, a warning or progress.
func (e *env) notef(format string, args ...any) {
	_, _ = fmt.Fprintf(e.stderr, format+"\n", args...)
}
