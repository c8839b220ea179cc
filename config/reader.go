package config

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/suggest"
	"ssctl/internal/text/yamltree"
)

const (
	mostProblemsShown = 10
	// mostProblemsSought bounds the work that a wrong file or directory can cause.
	mostProblemsSought = 1000
)

type node = yamltree.Node

// problems collects a file's faults, so that one run tells of them all.
type problems []problem

type problem struct {
	place yamltree.Place
	err   error
}

func (p *problems) failf(at yamltree.Place, format string, args ...any) {
	// An alias brings the same node again.
	if len(*p) < mostProblemsSought && !slices.ContainsFunc(*p, func(known problem) bool { return known.place == at }) {
		*p = append(*p, problem{at, at.Errorf(format, args...)})
	}
}

// passes records err, unless that is nil.
func (p *problems) passes(at yamltree.Place, err error) bool {
	if err != nil {
		p.failf(at, "%w", err)
	}
	return err == nil
}

func (p *problems) err() error {
	slices.SortStableFunc(*p, func(a, b problem) int {
		return cmp.Or(cmp.Compare(a.place.File, b.place.File), a.place.Line-b.place.Line, a.place.Column-b.place.Column)
	})
	var errs []error
	for _, one := range (*p)[:min(len(*p), mostProblemsShown)] {
		errs = append(errs, one.err)
	}
	if more := len(*p) - len(errs); len(*p) == mostProblemsSought {
		errs = append(errs, invalid.Errorf("and at least %d more", more))
	} else if more > 0 {
		errs = append(errs, invalid.Errorf("and %d more", more))
	}
	return errors.Join(errs...)
}

// reader turns trees into a [File].
type reader struct {
	problems
	file File
}

// given is false for a key that is missing or has no value.
func given(n *node) bool { return n != nil && n.Kind != yamltree.Empty }

func (r *reader) is(n *node, kind yamltree.Kind, example string) bool {
	if n.Kind != kind {
		r.failf(n.Place, "expected %s, such as %s, but found %s", kind, example, n.Kind)
	}
	return n.Kind == kind
}

// keys says how to read each key of a map.
type keys map[string]func(*node)

// fields reads a map, and reports whether it is one with known keys only.
func (r *reader) fields(n *node, example string, known keys) bool {
	ok := r.is(n, yamltree.Map, example)
	for _, entry := range n.Entries {
		switch key := entry.Key.Text; {
		case known[key] != nil:
			known[key](entry.Value)
		case !isExtension(key):
			r.failf(entry.Key.Place, "unknown key %q; %s", key, keyHint(key, slices.Sorted(maps.Keys(known))))
			ok = false
		}
	}
	return ok
}

// isExtension recognises the keys under which people keep anchors and notes.
func isExtension(key string) bool { return strings.HasPrefix(key, "x-") }

func keyHint(key string, keys []string) string {
	if strings.ContainsAny(key, ":=") {
		return "put a colon and a space between a key and its value"
	}
	return suggest.Hint(key, keys)
}

// value reads a scalar through parse.
func value[T any](r *reader, n *node, example string, parse func(string) (T, error)) (result T, ok bool) {
	if !r.is(n, yamltree.Scalar, example) {
		return result, false
	}
	result, err := parse(strings.TrimSpace(n.Text))
	return result, r.passes(n.Place, err)
}

// values reads one scalar, or a list of them.
func values[T any](r *reader, n *node, example string, parse func(string) (T, error)) (results []T) {
	items := []*node{n}
	if n.Kind == yamltree.List {
		if items = n.Items; len(items) == 0 {
			r.failf(n.Place, "the list is empty; add a value such as %s, or leave the key out", example)
		}
	}
	for _, item := range items {
		if result, ok := value(r, item, example, parse); ok {
			results = append(results, result)
		}
	}
	return results
}

// list returns the items of a list that may be left empty. Those of earlier files count towards the limit.
func (r *reader) list(n *node, example, what string, earlier, limit int) []*node {
	if !given(n) || !r.is(n, yamltree.List, "["+example+"]") {
		return nil
	}
	if earlier+len(n.Items) > limit {
		r.failf(n.Items[limit-earlier].Place, "%d %s are more than the limit of %d", earlier+len(n.Items), what, limit)
		return nil
	}
	return n.Items
}
