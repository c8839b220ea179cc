package yamltree

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"
	"go.yaml.in/yaml/v4/plugin/loaderlimits"

	"ssctl/internal/text/invalid"
)

// The limits, beside that on the size of the text, which is the caller's.
const (
	maxDepth     = 16
	maxValues    = 20_000 // keys included, and aliases counted in full
	maxKeys      = 200    // in one map
	maxWordBytes = 1000
)

// The library refuses version 1.2, though what that changed is only the types of values.
var versionDirective = regexp.MustCompile(`\A((?:[ \t]*(?:#.*)?\n|%TAG.*\n)*%YAML[ \t]+)1\.2\b`)

// Parse reads the one document in text. The errors call it file.
func Parse(file, text string) (*Node, error) {
	text = versionDirective.ReplaceAllString(text, "${1}1.1")
	documents, err := yaml.NewLoader(strings.NewReader(text), yaml.WithPlugin(loaderlimits.New(loaderlimits.DepthValue(maxDepth))))
	if err != nil {
		return nil, err
	}
	b := builder{file: file, anchors: map[*yaml.Node]anchor{}}
	root := &Node{Place: Place{file, 1, 1}, Kind: Empty}
	for {
		var document yaml.Node
		if err := documents.Load(&document); errors.Is(err, io.EOF) {
			return root, nil
		} else if err != nil {
			return nil, syntaxError(file, text, err)
		}
		switch node, err := b.build(&document); {
		case err != nil:
			return nil, err
		case node.Kind == Empty:
		case root.Kind != Empty:
			return nil, node.Errorf("this is a second document, beyond the limit of one; remove the --- above")
		default:
			root = node
		}
	}
}

func syntaxError(file, text string, err error) error {
	fault, ok := errors.AsType[*yaml.LoadError](err)
	if !ok || fault.Mark.Line == 0 {
		return invalid.Errorf("%s is not valid YAML: %w", file, err)
	}
	place, lines := Place{file, fault.Mark.Line, fault.Mark.Column}, strings.Split(text, "\n")
	if strings.Contains(fault.Message, "exceeded max depth") {
		return place.Errorf("the nesting is deeper than the limit of %d levels", maxDepth)
	}
	message := "this is not valid YAML: " + fault.Message
	if begun := fault.ContextMark; fault.ContextMsg != "" && begun.Line != 0 && begun.Line != place.Line {
		message += fmt.Sprintf(", %s from line %d", fault.ContextMsg, begun.Line)
	}
	return place.Errorf("%s%s", message, remedy(lines[:min(place.Line, len(lines))]))
}

// remedy knows the slips that are hard to see. The last line is the one at fault.
func remedy(lines []string) string {
	invisible := slices.IndexFunc(lines, func(line string) bool {
		code, _, _ := strings.Cut(line, "#")
		return strings.ContainsRune(code, '\u00a0')
	})
	switch line := strings.TrimLeft(lines[len(lines)-1], " "); {
	case strings.HasPrefix(line, "\t"):
		return "; indent with spaces, not tabs"
	case strings.HasPrefix(line, "```"):
		return "; remove the ``` lines"
	case invisible >= 0:
		return fmt.Sprintf("; replace the no-break space on line %d with a plain one", invisible+1)
	case strings.Contains(line, "::"):
		return "; put an IPv6 address in quotes"
	default:
		return ""
	}
}

type anchor struct {
	node   *Node
	values int
}

type builder struct {
	file    string
	anchors map[*yaml.Node]anchor
	// values counts the nodes as if every alias were written out.
	values int
}

func (b *builder) count(at Place, values int) error {
	if b.values += values; b.values > maxValues {
		return at.Errorf("the file has more than the limit of %d values, with every alias written out", maxValues)
	}
	return nil
}

func (b *builder) build(source *yaml.Node) (*Node, error) {
	node, before := &Node{Place: Place{b.file, source.Line, source.Column}, Kind: Empty}, b.values
	if err := b.count(node.Place, 1); err != nil {
		return nil, err
	}
	if source.Style&yaml.TaggedStyle != 0 && !slices.Contains([]string{"!!str", "!!int", "!!float", "!!bool", "!!map", "!!seq"}, source.ShortTag()) {
		return nil, node.Errorf("the tag %q has no meaning here; remove it", source.Tag)
	}
	var err error
	switch source.Kind {
	case yaml.DocumentNode:
		if len(source.Content) > 0 {
			return b.build(source.Content[0])
		}
	case yaml.AliasNode:
		named, ok := b.anchors[source.Alias]
		if !ok {
			return nil, node.Errorf("the alias %q is inside its own anchor", source.Value)
		}
		return named.node, b.count(node.Place, named.values)
	case yaml.SequenceNode:
		err = b.fillList(node, source)
	case yaml.MappingNode:
		err = b.fillMap(node, source)
	default:
		err = fillScalar(node, source)
	}
	if source.Anchor != "" {
		b.anchors[source] = anchor{node, b.values - before}
	}
	return node, err
}

func fillScalar(node *Node, source *yaml.Node) error {
	if len(source.Value) > maxWordBytes {
		return node.Errorf("the value is longer than the limit of %d bytes", maxWordBytes)
	}
	if source.ShortTag() != "!!null" {
		node.Kind, node.Text = Scalar, source.Value
	}
	return nil
}

func (b *builder) fillList(node *Node, source *yaml.Node) error {
	node.Kind = List
	for _, value := range source.Content {
		item, err := b.build(value)
		if err != nil {
			return err
		}
		node.Items = append(node.Items, item)
	}
	return nil
}

func (b *builder) fillMap(node *Node, source *yaml.Node) error {
	node.Kind = Map
	var merged []*Node
	for pair := range slices.Chunk(source.Content, 2) {
		key, err := b.build(pair[0])
		if err != nil {
			return err
		}
		value, err := b.build(pair[1])
		isMerge := pair[0].ShortTag() == "!!merge"
		switch {
		case err != nil:
		case key.Kind != Scalar:
			err = key.Errorf("expected a word as the key, but found %s", key.Kind)
		case isMerge && value.Kind == List:
			merged = append(merged, value.Items...)
		case isMerge:
			merged = append(merged, value)
		case node.Get(key.Text) != nil:
			err = key.Errorf("%q is there twice; keep one", key.Text)
		case value.Kind == Empty:
			err = node.add(Entry{key, &Node{Place: key.Place, Kind: Empty}})
		default:
			err = node.add(Entry{key, value})
		}
		if err != nil {
			return err
		}
	}
	return node.merge(merged)
}

func (n *Node) add(entry Entry) error {
	if len(n.Entries) == maxKeys {
		return entry.Key.Errorf("there are more than the limit of %d keys here", maxKeys)
	}
	n.Entries = append(n.Entries, entry)
	return nil
}

// merge adds the keys that the map does not have yet.
func (n *Node) merge(others []*Node) error {
	for _, other := range others {
		if other.Kind != Map {
			return other.Errorf("<< merges %s, but this is %s", Map, other.Kind)
		}
		for _, entry := range other.Entries {
			if n.Get(entry.Key.Text) != nil {
				continue
			}
			if err := n.add(entry); err != nil {
				return err
			}
		}
	}
	return nil
}
