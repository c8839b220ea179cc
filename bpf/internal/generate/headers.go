package main

import (
	"fmt"
	"math/bits"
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

// limits returns the least and the most that a parameter may be stored as.
func limits(parameter bpf.Parameter) (least, most uint32) {
	if words := len(parameter.Words()); words > 0 {
		return 0, max(parameter.Max, uint32(words-1))
	}
	return parameter.Min, parameter.Max
}

// width returns the bits of the narrowest type that holds a parameter.
func width(parameter bpf.Parameter) int {
	_, most := limits(parameter)
	return 8 << bits.Len(uint(bits.Len32(most|1)-1)/8)
}

func (h *header) params(parameters []bpf.Parameter) {
	h.line("\n/* As user space writes them. */\nstruct stored_params {")
	for _, parameter := range parameters {
		h.line("\tu32 %s;", field(parameter))
	}
	h.line("};\n\n/* As each flow keeps them. */\nstruct params {")
	widestFirst := func(a, b bpf.Parameter) int { return width(b) - width(a) }
	for _, parameter := range slices.SortedStableFunc(slices.Values(parameters), widestFirst) {
		h.line("\tu%d %s; /* %s */", width(parameter), field(parameter), parameter.Help)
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
	h.line("};\n\n/* Fails if a value is out of range. */")
	h.line("static inline bool read_params(struct params *params, const struct stored_params *stored)\n{")
	for _, parameter := range parameters {
		least, most := limits(parameter)
		h.line("\tif (stored->%s - %du > %du)\n\t\treturn false;", field(parameter), least, most-least)
		h.line("\tparams->%[1]s = stored->%[1]s;", field(parameter))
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
