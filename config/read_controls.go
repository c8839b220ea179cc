package config

import (
	"slices"

	"ssctl/bpf"
	"ssctl/internal/text/yamltree"
)

const exampleControl = "{algorithm: hystartpp}"

func (r *reader) readFile(root *node) {
	if !given(root) {
		return
	}
	r.has(root, "congestion_controls: ["+exampleControl+"]", "congestion_controls", "policy", "default")
	for _, item := range r.list(root.Get("congestion_controls"), "["+exampleControl+"]", "congestion controls", maxControls) {
		r.readControl(item)
	}
	if n := root.Get("policy"); given(n) {
		r.readPolicy(n)
	}
	if n := root.Get("default"); given(n) {
		r.file.theDefault, _ = r.mention(n)
	}
}

func (r *reader) mention(n *node) (mention, bool) {
	name, ok := value(r, n, "hystartpp", func(text string) (string, error) { return text, bpf.CheckName(text) })
	return mention{name, n.Place}, ok
}

func (r *reader) readControl(n *node) {
	known := r.has(n, exampleControl, "name", "algorithm", "parameters")
	algorithm := n.Get("algorithm")
	if algorithm == nil {
		if known {
			r.failf(n.Place, "the key algorithm is missing; add one from 'ssctl list'")
		}
		return
	}
	var c control
	var ok bool
	if c.algorithm, ok = value(r, algorithm, "hystartpp", bpf.Find); !ok {
		return
	}
	c.mention = mention{c.algorithm.Name, algorithm.Place}
	if name := n.Get("name"); name != nil {
		c.mention, ok = r.mention(name)
	}
	c.values = r.readParameters(n.Get("parameters"), c.algorithm)
	if ok && r.isNew(c.mention) {
		r.file.controls = append(r.file.controls, c)
	}
}

func (r *reader) isNew(m mention) bool {
	i := slices.IndexFunc(r.file.controls, func(c control) bool { return c.name == m.name })
	if i >= 0 {
		r.failf(m.place, "the name %s is used on line %d already; give one of them another name", m.name, r.file.controls[i].place.Line)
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
		if !r.passes(entry.Key.Place, err) {
			continue
		}
		if stored, ok := value(r, entry.Value, parameter.Format(parameter.Default), parameter.Parse); ok {
			values[parameter.Key] = stored
		}
	}
	r.passes(n.Place, algorithm.Check(values))
	return values
}
