package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ssctl/bpf"
	"ssctl/loader"
)

const statusHelp = `Show what is loaded, the default of each network namespace, and whatever is wrong, with the
command that repairs it. Problems do not change the exit status.

USERS counts the sockets and namespaces that run the code, and OLD those still on code from
before an upgrade or an unload. --verbose lists every namespace.`

const nothingLoaded = "Nothing is loaded."

type statusDocument struct {
	Loaded      []loadedDocument   `json:"loaded"`
	Defaults    []defaultDocument  `json:"defaults"`
	Unreachable int                `json:"unreachable_namespaces"`
	Elsewhere   []string           `json:"elsewhere"`
	Draining    []drainingDocument `json:"draining"`
	Problems    []problemDocument  `json:"problems"`
}

type drainingDocument struct {
	CC    string `json:"cc"`
	Users int    `json:"users"`
}

type loadedDocument struct {
	CC         string          `json:"cc"`
	Algorithm  string          `json:"algorithm"`
	Build      string          `json:"build"`
	Version    string          `json:"version"`
	Owner      loader.Owner    `json:"owner"`
	Since      time.Time       `json:"since"`
	Registered bool            `json:"registered"`
	Outdated   bool            `json:"outdated"`
	Reno       bool            `json:"reno_fallback"`
	Users      int             `json:"users"`
	OldUsers   int             `json:"old_users"`
	Changed    []string        `json:"changed"`
	BBR        loader.BBRState `json:"bbr,omitempty"`
	Lacks      []string        `json:"kernel_lacks,omitempty"`
	bpf.Tables
}

type defaultDocument struct {
	Namespace string `json:"namespace"`
	Inode     uint64 `json:"inode"`
	Own       bool   `json:"own"`
	CC        string `json:"cc"`
}

type problemDocument struct {
	CC      string `json:"cc"`
	Problem string `json:"problem"`
	Repair  string `json:"repair,omitempty"`
}

func statusCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use: "status", Short: "Show what is loaded, which is the default, and what is wrong", Long: statusHelp,
		Args: noArguments, ValidArgsFunction: cobra.NoFileCompletions,
	}
	output := outputFlag(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		status, err := e.host().Status(e.ctx)
		if err != nil {
			return err
		}
		for _, l := range status.Loaded {
			if l.Algorithm == bpf.PolicyKind {
				defer e.noteUnselected(l.Name, l.Owner)
			}
		}
		if *output == formatJSON {
			return writeJSON(e.stdout, describeStatus(status))
		}
		if err := e.writeLoaded(status.Loaded); err != nil {
			return err
		}
		for _, lack := range loader.Lacks() {
			if slices.ContainsFunc(status.Loaded, func(l loader.Entry) bool { return slices.Contains(l.Lacks, lack) }) {
				e.printf("The kernel %s.", lack.Loss)
			}
		}
		for _, name := range status.Elsewhere {
			e.printf("%s is registered, but its state is not in %s; give its --bpffs, or run 'ssctl unload --force %[1]s'.", name, e.bpffs)
		}
		for _, d := range status.Draining {
			e.printf("%s is unloaded, but its code stays in use by %s.", d.Name, codeUsers(d.Users))
		}
		e.writeDefaults(status)
		e.writeProblems(status.Problems)
		return nil
	}
	return cmd
}

func describeStatus(status loader.Status) statusDocument {
	document := statusDocument{[]loadedDocument{}, []defaultDocument{}, status.Unreachable, append([]string{}, status.Elsewhere...), []drainingDocument{}, []problemDocument{}}
	for _, l := range status.Loaded {
		var features []string
		for _, lack := range l.Lacks {
			features = append(features, lack.Feature)
		}
		document.Loaded = append(document.Loaded, loadedDocument{
			l.Name, l.Algorithm, l.Build, l.Version, l.Owner, l.Since, l.Registered, l.Outdated, l.Reno,
			l.Users, l.OldUsers, append([]string{}, l.Changed...), l.BBR, features, l.Tables,
		})
	}
	for _, d := range status.Defaults {
		document.Defaults = append(document.Defaults, defaultDocument{d.Namespace, d.Inode, d.Own, d.Name})
	}
	for _, d := range status.Draining {
		document.Draining = append(document.Draining, drainingDocument{d.Name, d.Users})
	}
	for _, p := range status.Problems {
		document.Problems = append(document.Problems, problemDocument{p.Name, p.What, p.Repair})
	}
	return document
}

func (e *env) writeLoaded(loaded []loader.Entry) error {
	if len(loaded) == 0 {
		e.printf(nothingLoaded)
		return nil
	}
	rows := table{{"NAME", "ALGORITHM", "STATE", "OWNER", "USERS", "OLD", "PARAMETERS"}}
	for _, l := range loaded {
		rows.add(l.Name, l.Algorithm, loadedState(l), string(l.Owner), strconv.Itoa(l.Users), strconv.Itoa(l.OldUsers), loadedSettings(l))
	}
	return rows.write(e.stdout)
}

func loadedSettings(l loader.Entry) string {
	if l.Algorithm == bpf.PolicyKind {
		return counted(l.Rules, "rule", "rules") + "; see 'ssctl policy'"
	}
	settings := slices.Clone(l.Changed)
	if size := l.Tables.Size(); size != bpf.DefaultPrefixRecords {
		settings = append(settings, fmt.Sprint("max_prefixes=", size))
	}
	for _, prefix := range l.Tables.NAT64 {
		settings = append(settings, "nat64="+prefix.String())
	}
	return cmp.Or(strings.Join(settings, " "), "defaults")
}

func loadedState(l loader.Entry) string {
	switch {
	case !l.Registered:
		return "unregistered"
	case l.Outdated:
		return "outdated"
	case l.BBR == loader.BBRMissing, l.BBR == loader.BBRUnseeded:
		return "bbr-" + string(l.BBR)
	case l.Reno:
		return "reno-fallback"
	default:
		return "ready"
	}
}

// writeDefaults sums up the other namespaces, of which a container host has hundreds.
func (e *env) writeDefaults(status loader.Status) {
	const fewNamespaces = 3
	e.printf("")
	others := map[string][]string{}
	for _, d := range status.Defaults {
		if d.Own {
			e.printf("The default in this namespace is %s.", d.Name)
		} else {
			others[d.Name] = append(others[d.Name], d.Namespace)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(others)) {
		if len(others[name]) > fewNamespaces && !e.verbose {
			e.printf("The default in %d other namespaces is %s.", len(others[name]), name)
			continue
		}
		for _, namespace := range others[name] {
			e.printf("The default in %s is %s.", namespace, name)
		}
	}
	if status.Unreachable > 0 {
		e.printf("%s could not be entered, which takes CAP_SYS_ADMIN.", counted(status.Unreachable, "other namespace", "other namespaces"))
	}
}

func (e *env) writeProblems(problems []loader.Problem) {
	if len(problems) > 0 {
		e.printf("\nProblems:")
	}
	for _, p := range problems {
		if p.Repair == "" {
			e.printf("  %s", p.What)
		} else {
			e.printf("  %s; run '%s'", p.What, p.Repair)
		}
	}
}
