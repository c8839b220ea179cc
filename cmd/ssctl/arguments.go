package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"ssctl/bpf"
)

const loadedCC = "a congestion control, from 'ssctl status'"

// needs names the first argument that is missing, where cobra would only count them.
func needs(arguments ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < len(arguments) {
			return fmt.Errorf("%s needs %s", cmd.Name(), arguments[len(args)])
		}
		return nil
	}
}

// noArguments stands in for cobra's check, which calls an argument an unknown command.
func noArguments(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%s takes no arguments, but was given %q", cmd.Name(), args[0])
	}
	return nil
}

func atMostOneArgument(cmd *cobra.Command, args []string) error {
	if len(args) > 1 {
		return fmt.Errorf("%s takes one argument at most, but was also given %q", cmd.Name(), args[1])
	}
	return nil
}

// checkRepeatedFlags refuses a second value for a flag that holds one, where pflag would drop the first.
func checkRepeatedFlags(cmd *cobra.Command, commandLine []string) error {
	if cmd.DisableFlagParsing {
		return nil
	}
	flags := pflag.NewFlagSet(cmd.Name(), pflag.ContinueOnError)
	flags.SetNormalizeFunc(cmd.Flags().GetNormalizeFunc())
	flags.AddFlagSet(cmd.Flags())
	first := map[string]string{}
	return flags.ParseAll(commandLine, func(flag *pflag.Flag, value string) error {
		_, isList := flag.Value.(pflag.SliceValue)
		if earlier, repeated := first[flag.Name]; repeated && !isList && earlier != value {
			return fmt.Errorf("--%s is given twice, as %q and as %q, but takes one value", flag.Name, earlier, value)
		}
		first[flag.Name] = value
		return nil
	})
}

const noFiles = cobra.ShellCompDirectiveNoFileComp

func firstOnly(complete cobra.CompletionFunc) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, noFiles
		}
		return complete(cmd, args, typed)
	}
}

func completeAlgorithms(_ *cobra.Command, args []string, typed string) (matches []string, _ cobra.ShellCompDirective) {
	for _, a := range bpf.Algorithms() {
		if strings.HasPrefix(a.Name, typed) && !slices.Contains(args, a.Name) {
			matches = append(matches, cobra.CompletionWithDesc(a.Name, a.Summary))
		}
	}
	return matches, noFiles
}

// completeLoaded offers the algorithms' own names to a user who cannot read the pins, such as one
// who is typing after sudo.
func (e *env) completeLoaded(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	names, err := e.host().Names()
	if err != nil {
		return completeAlgorithms(cmd, args, typed)
	}
	return slices.DeleteFunc(names, func(name string) bool {
		return !strings.HasPrefix(name, typed) || slices.Contains(args, name)
	}), noFiles
}

type parameterCompletion func(parameters []bpf.Parameter, typed string) ([]string, cobra.ShellCompDirective)

// completeNameThen completes a loaded congestion control, and after it those of its parameters not yet given.
func (e *env) completeNameThen(complete parameterCompletion) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) == 0 {
			return e.completeLoaded(cmd, args, typed)
		}
		var parameters []bpf.Parameter
		if _, settings, err := e.host().Settings(args[0]); err == nil {
			for _, s := range settings {
				parameters = append(parameters, s.Parameter)
			}
		} else if algorithm, err := bpf.Find(args[0]); err == nil {
			parameters = slices.Clone(algorithm.Parameters)
		}
		return complete(slices.DeleteFunc(parameters, func(p bpf.Parameter) bool {
			return slices.ContainsFunc(args[1:], func(arg string) bool { return arg == p.Key || strings.HasPrefix(arg, p.Key+"=") })
		}), typed)
	}
}

func completeLoadAssignment(_ *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	if len(args) > 0 {
		if algorithm, err := bpf.Find(args[0]); err == nil {
			return completeAssignment(algorithm.Parameters, typed)
		}
	}
	return nil, noFiles
}

func completeKey(parameters []bpf.Parameter, typed string) ([]string, cobra.ShellCompDirective) {
	return keysFrom(parameters, typed, ""), noFiles
}

func completeAssignment(parameters []bpf.Parameter, typed string) (matches []string, _ cobra.ShellCompDirective) {
	key, begun, hasKey := strings.Cut(typed, "=")
	if !hasKey {
		return keysFrom(parameters, typed, "="), noFiles | cobra.ShellCompDirectiveNoSpace
	}
	for _, p := range parameters {
		values := slices.Clone(p.Words())
		if usual := p.Format(p.Default); !slices.Contains(values, usual) {
			values = append(values, usual)
		}
		for _, value := range values {
			if p.Key == key && strings.HasPrefix(value, begun) {
				matches = append(matches, key+"="+value)
			}
		}
	}
	return matches, noFiles
}

func keysFrom(parameters []bpf.Parameter, typed, suffix string) (matches []string) {
	for _, p := range parameters {
		if strings.HasPrefix(p.Key, typed) {
			matches = append(matches, cobra.CompletionWithDesc(p.Key+suffix, p.Help))
		}
	}
	return matches
}
