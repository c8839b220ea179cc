package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"ssctl/loader"
)

// host is the state that --bpffs names.
func (e *env) host() loader.Host {
	return loader.Host{BPFFS: e.bpffs, Notify: func(remark string) { e.notef("%s", remark) }}
}

// reportOutcomes writes what happened to each congestion control, and notes whatever still runs its old code.
func (e *env) reportOutcomes(outcomes ...loader.Outcome) {
	for _, o := range outcomes {
		e.printf("%s", outcomeSentence(doneVerbs[o.Action], o))
		for _, d := range o.Defaults {
			if d.Name == o.Name {
				e.printf("New sockets in %s run the new code.", d.Namespace)
			} else {
				e.printf("The default in %s is %s again.", d.Namespace, d.Name)
			}
		}
		e.noteLeftovers(o)
	}
}

// noteLeftovers tells of whatever a change could not reach.
func (e *env) noteLeftovers(o loader.Outcome) {
	for _, d := range o.Stuck {
		e.notef("The default in %s could not be written, so its new sockets run the old code; set net.ipv4.tcp_congestion_control there.", d.Namespace)
	}
	for _, route := range o.Routes {
		e.notef("The route to %s asks for %s, and now gets the default.", route, o.Name)
	}
	if o.OldUsers == 0 {
		return
	}
	e.notef("The old code of %s stays in use by %s. New connections get it only from a listener that selected it by name, until its server opens that anew.", o.Name, codeUsers(o.OldUsers))
	if o.Unreachable > 0 {
		e.notef("%s could not be entered; where %s is the default, repeat the command with CAP_SYS_ADMIN.",
			counted(o.Unreachable, "namespace", "namespaces"), o.Name)
	}
}

func codeUsers(n int) string { return counted(n, "socket or namespace", "sockets or namespaces") }

func dryRunFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("dry-run", false, "show what would change, and change nothing")
}

// reportPlan is [env.reportOutcomes] for a dry run.
func (e *env) reportPlan(outcomes ...loader.Outcome) {
	for _, o := range outcomes {
		e.printf("%s", outcomeSentence("Would "+plannedVerbs[o.Action], o))
		for _, d := range o.Defaults {
			e.printf("The default in %s would be %s again.", d.Namespace, d.Name)
		}
		for _, route := range o.Routes {
			e.notef("The route to %s asks for %s, and would get the default.", route, o.Name)
		}
		if o.OldUsers > 0 {
			e.notef("The code of %s would stay in use by %s.", o.Name, codeUsers(o.OldUsers))
		}
	}
}

var (
	plannedVerbs = map[loader.Action]string{
		loader.Loaded: "load", loader.Changed: "change", loader.Upgraded: "upgrade", loader.Repaired: "repair", loader.Unloaded: "unload",
	}
	doneVerbs = map[loader.Action]string{
		loader.Loaded: "Loaded", loader.Changed: "Changed", loader.Upgraded: "Upgraded", loader.Repaired: "Repaired", loader.Unloaded: "Unloaded",
	}
)

func outcomeSentence(verb string, o loader.Outcome) string {
	switch {
	case o.Action == loader.Unchanged && o.Algorithm == "":
		return o.Name + " is not loaded."
	case o.Action == loader.Unchanged:
		return o.Name + " is up to date."
	case o.Action == loader.Loaded && o.Name != o.Algorithm:
		return fmt.Sprintf("%s %s as %s.", verb, o.Algorithm, o.Name)
	default:
		return fmt.Sprintf("%s %s.", verb, o.Name)
	}
}

func counted(n int, one, several string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, several)
}
