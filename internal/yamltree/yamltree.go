// Package yamltree reads YAML into a plain tree, within fixed limits. Values stay the text that
// was typed, so that "no", "0755" and "1e3" mean what their key says they mean.
package yamltree

import (
	"errors"
	"fmt"
	"slices"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"

	"ssctl/internal/invalid"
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

// Parse reads the one document in text. The errors call it file.
func Parse(file, text string) (root *Node, err error) {
	b := builder{file: file, anchors: map[string]anchor{}}
	defer func() {
		if recover() != nil { // The library has panicked on broken files before.
			root, err = nil, invalid.Errorf("%s is not valid YAML", file)
		}
	}()
	if err := b.checkText(text); err != nil {
		return nil, err
	}
	tokens := lexer.Tokenize(text)
	if err := b.checkTokens(tokens); err != nil {
		return nil, err
	}
	parsed, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if syntax, ok := errors.AsType[yaml.Error](err); ok && syntax.GetToken() != nil {
		return nil, b.place(syntax.GetToken()).Errorf("this is not valid YAML: %s", syntax.GetMessage())
	} else if err != nil {
		return nil, invalid.Errorf("%s is not valid YAML: %w", file, err)
	}
	root = &Node{Place: Place{file, 1, 1}, Kind: Empty}
	for _, document := range parsed.Docs {
		if _, directive := document.Body.(*ast.DirectiveNode); directive || document.Body == nil {
			continue
		}
		switch node, err := b.build(document.Body); {
		case err != nil:
			return nil, err
		case node.Kind == Empty:
		case root.Kind != Empty:
			return nil, node.Errorf("a second document begins here; remove the --- above, and keep one")
		default:
			root = node
		}
	}
	return root, nil
}

type anchor struct {
	node   *Node
	values int
}

type builder struct {
	file    string
	anchors map[string]anchor
	// values counts the nodes as if every alias were written out.
	values int
}

func (b *builder) place(t *token.Token) Place {
	return Place{b.file, t.Position.Line, t.Position.Column}
}

func (b *builder) build(source ast.Node) (*Node, error) {
	node := &Node{Place: b.place(source.GetToken()), Kind: Scalar}
	if err := b.count(node.Place, 1); err != nil {
		return nil, err
	}
	switch source := source.(type) {
	case *ast.NullNode:
		node.Kind = Empty
	case *ast.StringNode, *ast.IntegerNode, *ast.FloatNode, *ast.BoolNode, *ast.InfinityNode, *ast.NanNode, *ast.MergeKeyNode:
		node.Text = source.GetToken().Value
	case *ast.LiteralNode:
		node.Text = source.Value.Value
	case *ast.MappingKeyNode:
		return b.build(source.Value)
	case *ast.TagNode:
		if tag := source.Start.Value; !slices.Contains([]string{"!!str", "!!int", "!!float", "!!bool", "!!map", "!!seq", "!!merge"}, tag) {
			return nil, node.Errorf("the tag %q has no meaning here; remove it", tag)
		}
		return b.build(source.Value)
	case *ast.AnchorNode:
		before := b.values
		node, err := b.build(source.Value)
		b.anchors[source.Name.GetToken().Value] = anchor{node, b.values - before}
		return node, err
	case *ast.AliasNode:
		name := source.Value.GetToken().Value
		named, ok := b.anchors[name]
		if !ok {
			return nil, node.Errorf("the alias %q follows no finished anchor of that name; define it further up", name)
		}
		return named.node, b.count(node.Place, named.values)
	case *ast.SequenceNode:
		return node, b.fillList(node, source)
	case *ast.MappingNode:
		return node, b.fillMap(node, source)
	default:
		return nil, node.Errorf("this is not valid YAML")
	}
	return node, nil
}

func (b *builder) fillList(node *Node, source *ast.SequenceNode) error {
	node.Kind = List
	for _, value := range source.Values {
		item, err := b.build(value)
		if err != nil {
			return err
		}
		node.Items = append(node.Items, item)
	}
	return nil
}

func (b *builder) fillMap(node *Node, source *ast.MappingNode) error {
	node.Kind = Map
	var merged []*Node
	for i, pair := range source.Values {
		key, err := b.build(pair.Key)
		if err != nil {
			return err
		}
		if i == 0 && !source.IsFlowStyle {
			node.Place = key.Place
		}
		value, err := b.build(pair.Value)
		switch {
		case err != nil:
			return err
		case key.Kind != Scalar:
			return key.Errorf("expected a word as the key, but found %s", key.Kind)
		case pair.Key.IsMergeKey() && value.Kind == List:
			merged = append(merged, value.Items...)
		case pair.Key.IsMergeKey():
			merged = append(merged, value)
		case node.Get(key.Text) != nil:
			return key.Errorf("%q is there twice; keep one", key.Text)
		case value.Kind == Empty:
			node.Entries = append(node.Entries, Entry{key, &Node{Place: key.Place, Kind: Empty}})
		default:
			node.Entries = append(node.Entries, Entry{key, value})
		}
		if err := checkKeys(node); err != nil {
			return err
		}
	}
	return merge(node, merged)
}

// merge adds the keys that the map does not have yet.
func merge(node *Node, others []*Node) error {
	for _, other := range others {
		if other.Kind != Map {
			return other.Errorf("<< merges %s, but this is %s", Map, other.Kind)
		}
		for _, entry := range other.Entries {
			if node.Get(entry.Key.Text) == nil {
				node.Entries = append(node.Entries, entry)
			}
		}
		if err := checkKeys(node); err != nil {
			return err
		}
	}
	return nil
}
