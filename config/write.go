package config

import (
	"fmt"
	"strconv"
	"strings"

	"ssctl/bpf"
	"ssctl/internal/text/units"
)

// yaml writes the file of a [Trial], and so only the keys that one can have.
func (f *File) yaml() string {
	var lines []string
	add := func(format string, args ...any) { lines = append(lines, fmt.Sprintf(format, args...)) }
	if len(f.controls) > 0 {
		add("congestion_controls:")
	}
	for _, c := range f.controls {
		add("  - %s", formatControl(c))
	}
	add("policy:")
	if f.policy.name != "" {
		add("  name: %s", formatName(f.policy.name))
	}
	add("  rules:")
	for _, rule := range f.policy.rules {
		if !rule.Split() {
			add("    - use: %s", formatName(rule.Targets[0].Name))
			continue
		}
		var arms []string
		for _, target := range rule.Targets {
			arms = append(arms, fmt.Sprintf("%s: %d", formatName(target.Name), target.Weight))
		}
		add("    - name: %s\n      match: %s\n      split: %s\n      baseline: %s", rule.Name, formatMatch(rule.Match), braces(arms), formatName(rule.Baseline))
		if rule.Guard != nil {
			add("      guard: %s", formatGuard(*rule.Guard))
		}
	}
	if f.theDefault.name != "" {
		add("default: %s", formatName(f.theDefault.name))
	}
	return strings.Join(lines, "\n") + "\n"
}

// formatName quotes the one legal name that YAML would read as no value.
func formatName(name string) string {
	if strings.EqualFold(name, "null") {
		return strconv.Quote(name)
	}
	return name
}

func braces(entries []string) string { return "{" + strings.Join(entries, ", ") + "}" }

func formatControl(c control) string {
	entries := []string{"algorithm: " + c.algorithm.Name}
	if c.name != c.algorithm.Name {
		entries = append(entries, "name: "+formatName(c.name))
	}
	if settings := strings.Fields(c.settings()); len(settings) > 0 {
		entries = append(entries, "parameters: "+strings.ReplaceAll(braces(settings), "=", ": "))
	}
	return braces(entries)
}

func formatMatch(m bpf.Match) string {
	var entries []string
	list := func(key string, items []string) {
		if len(items) > 0 {
			entries = append(entries, fmt.Sprintf("%s: [%s]", key, strings.Join(items, ", ")))
		}
	}
	if m.Direction != "" {
		entries = append(entries, "direction: "+string(m.Direction))
	}
	if m.Loopback != nil {
		entries = append(entries, fmt.Sprint("loopback: ", *m.Loopback))
	}
	list("local_port", texts(m.LocalPorts))
	list("remote_port", texts(m.RemotePorts))
	destinations := texts(m.Destinations)
	for i, text := range destinations {
		destinations[i] = strconv.Quote(text) // An IPv6 prefix can begin with a colon.
	}
	list("destination", destinations)
	return braces(entries)
}

func formatGuard(g bpf.Guard) string {
	return fmt.Sprintf("{time: %s, loss: %s}", units.Share(g.Time), units.Share(g.Loss))
}

func texts[T fmt.Stringer](items []T) (all []string) {
	for _, item := range items {
		all = append(all, item.String())
	}
	return all
}
