package main

import (
	"slices"

	"github.com/spf13/cobra"

	"ssctl/bpf"
	"ssctl/loader"
)

const setHelp = `Change parameters of a loaded congestion control, all of them or none, without reloading it.

A connection takes its values when it first uses its window, and keeps them.`

func setCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use: "set NAME KEY=VALUE...", Short: "Change parameters", Long: setHelp,
		Example: "  sudo ssctl set hystartpp css_rounds=3 min_rtt_thresh=2ms",
		Args:    needs(loadedCC, "KEY=VALUE, from 'ssctl get NAME'"), ValidArgsFunction: e.completeNameThen(completeAssignment),
	}
	dryRun := dryRunFlag(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if *dryRun {
			return e.planParameters(args[0], args[1:], e.host().PlanSet)
		}
		return e.changeParameters(args[0], func(s *loader.Session) (bool, error) { return s.Set(args[0], args[1:]...) })
	}
	return cmd
}

// changeParameters reports each value that change has altered.
func (e *env) changeParameters(name string, change func(*loader.Session) (bool, error)) error {
	var before, after []loader.Setting
	host := e.host()
	err := host.Update(e.ctx, func(s *loader.Session) (err error) {
		if _, before, err = host.Settings(name); err != nil {
			return err
		}
		if changed, err := change(s); !changed {
			return err
		}
		_, after, err = host.Settings(name)
		return err
	})
	if err != nil {
		return err
	}
	if after == nil {
		e.printf("%s already has these values.", name)
	}
	for i, s := range after {
		if was := before[i].Value; was != s.Value {
			e.printf("%s: %s=%s (was %s)", name, s.Key, s.Format(s.Value), s.Format(was))
		}
	}
	return nil
}

// planParameters is [env.changeParameters] for a dry run.
func (e *env) planParameters(name string, args []string, plan func(string, ...string) (bpf.Values, error)) error {
	after, err := plan(name, args...)
	if err != nil {
		return err
	}
	_, before, err := e.host().Settings(name)
	changing := slices.DeleteFunc(before, func(s loader.Setting) bool { return s.Value == after[s.Key] })
	if err == nil && len(changing) == 0 {
		e.printf("%s already has these values.", name)
	}
	for _, s := range changing {
		e.printf("%s: %s would be %s (is %s)", name, s.Key, s.Format(after[s.Key]), s.Format(s.Value))
	}
	return err
}
