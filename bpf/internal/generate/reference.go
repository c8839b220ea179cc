package main

import (
	"fmt"
	"slices"
	"strings"

	"ssctl/bpf"
)

const referencePath = "../docs/parameters.md"

const referenceIntro = `<!-- Generated from bpf/catalogue.go by go generate; do not edit. -->

# Parameters

~~~sh
sudo ssctl load hystartpp --set css_rounds=3
sudo ssctl set hystartpp min_rtt_thresh=8ms max_rtt_thresh=32ms
sudo ssctl get hystartpp
sudo ssctl reset hystartpp
~~~

A change applies as a whole or not at all, and needs no reload. A flow takes a copy of the
parameters when it first uses its window, and keeps that for life. Durations need a unit. Windows
are in segments.
`

// reference is the manual's page of parameters.
func reference() string {
	var page strings.Builder
	page.WriteString(strings.ReplaceAll(referenceIntro, "~~~", "```"))
	algorithms := bpf.Algorithms()

	var shared []bpf.Parameter
	for _, p := range algorithms[0].Parameters {
		if !slices.ContainsFunc(algorithms, func(a *bpf.Algorithm) bool { return !has(a, p) }) {
			shared = append(shared, p)
		}
	}
	page.WriteString("\n## Every algorithm\n")
	writeTable(&page, shared, func(p bpf.Parameter) string { return sharedDefault(algorithms, p.Key) })

	for _, algorithm := range algorithms {
		fmt.Fprintf(&page, "\n## %s\n\n%s: %s.\n", algorithm.Name, algorithm.Source, algorithm.Summary)
		own := slices.DeleteFunc(slices.Clone(algorithm.Parameters), func(p bpf.Parameter) bool {
			return slices.ContainsFunc(shared, func(s bpf.Parameter) bool { return s.Key == p.Key })
		})
		writeTable(&page, own, defaultOf)
	}
	return page.String()
}

func has(algorithm *bpf.Algorithm, p bpf.Parameter) bool {
	_, err := algorithm.Parameter(p.Key)
	return err == nil
}

func defaultOf(p bpf.Parameter) string { return "`" + p.Format(p.Default) + "`" }

// sharedDefault gives the first algorithm's default, and names those that differ from it.
func sharedDefault(algorithms []*bpf.Algorithm, key string) string {
	var values []string
	users := map[string][]string{}
	for _, algorithm := range algorithms {
		p, _ := algorithm.Parameter(key) // every algorithm has it
		value := defaultOf(p)
		if users[value] == nil {
			values = append(values, value)
		}
		users[value] = append(users[value], algorithm.Name)
	}
	for i := 1; i < len(values); i++ {
		names := users[values[i]]
		if last := len(names) - 1; last > 0 {
			names = []string{strings.Join(names[:last], ", "), names[last]}
		}
		values[i] += " for " + strings.Join(names, " and ")
	}
	return strings.Join(values, "; ")
}

func writeTable(page *strings.Builder, parameters []bpf.Parameter, describeDefault func(bpf.Parameter) string) {
	if len(parameters) == 0 {
		page.WriteString("It has no parameters of its own.\n")
		return
	}
	page.WriteString("\n| Key | Default | Range | Meaning |\n|---|---|---|---|\n")
	for _, p := range parameters {
		fmt.Fprintf(page, "| `%s` | %s | %s | %s |\n", p.Key, describeDefault(p), p.Range(), p.Help)
	}
}
