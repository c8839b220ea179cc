package config

import (
	"cmp"
	"slices"

	"ssctl/bpf"
	"ssctl/internal/text/yamltree"
)

const exampleControl = "{algorithm: hystartpp}"

// readFile adds one file to those that have been read.
func (r *reader) readFile(root *node) {
	if !given(root) {
		return
	}
	r.fields(root, "congestion_controls: ["+exampleControl+"]", keys{
		"congestion_controls": func(n *node) {
			for _, item := range r.list(n, exampleControl, "congestion controls", len(r.file.controls), maxControls) {
				r.readControl(item)
			}
		},
		"policy":  r.readPolicy,
		"default": func(n *node) { r.readOnce(n, "the default", &r.file.theDefault) },
	})
}

// readOnce reads a name that several files may give, if they agree.
func (r *reader) readOnce(n *node, what string, first *mention) {
	if !given(n) {
		return
	}
	switch m, ok := r.mention(n); {
	case ok && first.name == "":
		*first = m
	case ok && first.name != m.name:
		r.failf(m.place, "%s is %s here, but %s %s; keep one", what, m.name, first.name, first.place.From(m.place))
	}
}

func (r *reader) mention(n *node) (mention, bool) {
	name, ok := value(r, n, "hystartpp", func(text string) (string, error) { return text, bpf.CheckName(text) })
	return mention{name, n.Place}, ok
}

func (r *reader) readControl(n *node) {
	var c control
	named := true
	known := r.fields(n, exampleControl, keys{
		"name":         func(n *node) { c.mention, named = r.mention(n) },
		"algorithm":    func(n *node) { c.algorithm, _ = value(r, n, "hystartpp", bpf.Find) },
		"parameters":   func(*node) {}, // They depend on the algorithm.
		"max_prefixes": func(n *node) { c.tables.MaxPrefixes, _ = value(r, n, "100000", bpf.ParseMaxPrefixes) },
		"nat64":        func(n *node) { c.tables.NAT64 = values(r, n, `"2001:db8:64::/96"`, bpf.ParseNAT64) },
	})
	if known && n.Get("algorithm") == nil {
		r.failf(n.Place, "the key algorithm is missing; add one from 'ssctl list'")
	}
	if c.algorithm == nil {
		return
	}
	c.mention = cmp.Or(c.mention, mention{c.algorithm.Name, n.Get("algorithm").Place})
	c.values = r.readParameters(n.Get("parameters"), c.algorithm)
	c.tables = c.tables.Whole()
	r.passes(n.Place, c.algorithm.CheckTables(c.tables))
	if named && r.isNew(c.mention) {
		r.file.controls = append(r.file.controls, c)
	}
}

func (r *reader) isNew(m mention) bool {
	i := slices.IndexFunc(r.file.controls, func(c control) bool { return c.name == m.name })
	if i >= 0 {
		r.failf(m.place, "the name %s is used %s already; give one of them another name", m.name, r.file.controls[i].place.From(m.place))
	}
	return i < 0
}

func (r *reader) readParameters(n *node, algorithm *bpf.Algorithm) bpf.Values {
	values := algorithm.Defaults()
	if !given(n) || !r.is(n, yamltree.Map, "{pacing: on}") {
		return values
	}
	for _, entry := range n.Entries {
		parameter, err := algorithm.Parameter(entry.Key.Text)
		if isExtension(entry.Key.Text) || !r.passes(entry.Key.Place, err) {
			continue
		}
		if stored, ok := value(r, entry.Value, parameter.Format(parameter.Default), parameter.Parse); ok {
			values[parameter.Key] = stored
		}
	}
	r.passes(n.Place, algorithm.Check(values))
	return values
}
