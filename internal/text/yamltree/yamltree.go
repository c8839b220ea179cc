// Package yamltree reads YAML into a plain tree, within fixed limits. Values stay the text that
// was typed, so that "no", "0755" and "1e3" mean what their key says they mean.
package yamltree

import (
	"fmt"
	"slices"

	"ssctl/internal/text/invalid"
)

// Kind is the shape of a node, as a message calls it.
type Kind string

// The kinds.
const (
	Empty  Kind = "nothing"
	Scalar Kind = "a single value"
	List   Kind = "a list"
	Map    Kind = "keys with values"
)

// Place is a position in a file, counted from 1.
type Place struct {
	File         string
	Line, Column int
}

func (p Place) String() string {
	return fmt.Sprintf("%s: line %d, column %d", p.File, p.Line, p.Column)
}

// From points to the place in a message about another: "on line 3", with the file if that differs.
func (p Place) From(other Place) string {
	if p.File == other.File {
		return fmt.Sprintf("on line %d", p.Line)
	}
	return fmt.Sprintf("on line %d of %s", p.Line, p.File)
}

// Errorf is [invalid.Errorf] with the place in front.
func (p Place) Errorf(format string, args ...any) error {
	return invalid.Errorf("%v: %w", p, fmt.Errorf(format, args...))
}

// Node is a value. Aliases and merge keys are resolved, so a node can be in the tree many times.
type Node struct {
	Place
	Kind    Kind
	Text    string
	Items   []*Node
	Entries []Entry
}

// Entry is a key, which is a scalar and unique in its map, with its value.
type Entry struct{ Key, Value *Node }

// Get returns the value of a map's key, or nil.
func (n *Node) Get(key string) *Node {
	if i := slices.IndexFunc(n.Entries, func(e Entry) bool { return e.Key.Text == key }); i >= 0 {
		return n.Entries[i].Value
	}
	return nil
}
