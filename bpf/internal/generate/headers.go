package main

import (
	"fmt"
	"slices"
	"strings"

	"ssctl/bpf"
)

const banner = "/* Code generated from the catalogue; DO NOT EDIT. */\n/* clang-format off */\n#pragma once\n"

type header struct{ strings.Builder }

func (h *header) line(format string, args ...any) { fmt.Fprintf(h, format+"\n", args...) }

func constant(parts ...string) string {
	return strings.ToUpper(strings.ReplaceAll(strings.Join(parts, "_"), ".", "_"))
}

// termsHeader holds what all algorithms share.
func termsHeader() string {
	var h header
	h.WriteString(banner)
	for _, enum := range []struct {
		name  string
		terms []bpf.Term
	}{
		{"phase", bpf.Phases()}, {"reason", bpf.Reasons()}, {"verdict", bpf.Verdicts()}, {"event", bpf.Events()},
	} {
		h.line("\nenum %s {", enum.name)
		for i, term := range enum.terms {
			h.line("\t%s = %d, /* %s */", constant(enum.name, term.Name), i+1, term.Help)
		}
		h.line("};")
	}
	h.line("\n#define LOG_SCALE %d", bpf.LogScale)
	h.line("\n/* From a histogram's first slot. */")
	h.line("enum { HISTOGRAM_SUM, HISTOGRAM_LOG_SUM, HISTOGRAM_LOG_SQUARE_SUM, HISTOGRAM_BUCKETS };")
	return h.String()
}

func algorithmHeader(algorithm *bpf.Algorithm) string {
	var h header
	h.WriteString(banner)
	h.line("\n#define GROWTH %d /* the most that one round may multiply the window by */", algorithm.Growth)
	h.params(algorithm.Parameters)
	h.line("\nenum {")
	for i, action := range algorithm.Actions {
		h.line("\t%s = 1 << %d,", constant("action", action.Name), i)
	}
	h.line("\tACTIONS = %d,\n};", len(algorithm.Actions))
	h.slots(algorithm.Slots())
	return h.String()
}

// field names a parameter in C, with its unit.
func field(parameter bpf.Parameter) string {
	return parameter.Key + map[bpf.Kind]string{bpf.Duration: "_us", bpf.Ratio: "_permille"}[parameter.Kind]
}

func (h *header) params(parameters []bpf.Parameter) {
	h.line("\nstruct params {")
	for _, parameter := range parameters {
		h.line("\tu32 %s; /* %s */", field(parameter), parameter.Help)
	}
	h.line("};\n")
	for _, parameter := range parameters {
		var names []string
		for _, choice := range parameter.Choices {
			names = append(names, constant(parameter.Key, choice))
		}
		if names != nil {
			h.line("enum { %s };", strings.Join(names, ", "))
		}
	}
	h.line("\nstatic const struct params default_params = {")
	for _, parameter := range parameters {
		h.line("\t.%s = %d,", field(parameter), parameter.Default)
	}
	h.line("};\n\nstatic inline bool params_in_range(const struct params *params)\n{")
	for _, parameter := range parameters {
		least, most := parameter.Min, parameter.Max
		if words := len(parameter.Words()); words > 0 {
			least, most = 0, max(most, uint32(words-1))
		}
		h.line("\tif (params->%s - %du > %du)\n\t\treturn false;", field(parameter), least, most-least)
	}
	h.line("\treturn true;\n}")
}

func (h *header) slots(slots []string) {
	first := func(group string) int {
		return slices.IndexFunc(slots, func(slot string) bool { return strings.HasPrefix(slot, group+".") })
	}
	h.line("\nenum {")
	for i, slot := range slots {
		group, _, _ := strings.Cut(slot, ".")
		if name, isFirst := strings.CutSuffix(slot, ".sum"); isFirst || group == "total" || group == "failure" || group == "verdict" {
			h.line("\t%s = %d,", constant("slot", name), i)
		}
	}
	h.line("\t/* Add a phase, a reason or a verdict, which count from 1. */")
	for _, group := range []string{"live", "exit", "verdict"} {
		h.line("\t%s = %d,", constant("slot", group), first(group)-1)
	}
	h.line("\tSLOT_OUTCOME = %d,", first("outcome"))
	h.line("\tSLOT_ACTION = %d,\n\tSLOTS = %d,\n};", first("action"), len(slots))
}
