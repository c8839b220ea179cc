package yamltree

import (
	"strings"

	"github.com/goccy/go-yaml/token"
)

// The limits. The library's time and memory grow with the square of several of these.
const (
	MaxDepth     = 16
	MaxValues    = 20_000 // keys included, and aliases counted in full
	MaxKeys      = 200    // in one map
	MaxWordBytes = 200
	MaxLineBytes = 8000
)

func (b *builder) checkText(text string) error {
	number := 0
	for line := range strings.Lines(text) {
		if number++; len(line) > MaxLineBytes {
			return Place{b.file, number, 1}.Errorf("the line is longer than the limit of %d bytes; break it up", MaxLineBytes)
		}
	}
	return nil
}

func (b *builder) checkTokens(tokens token.Tokens) error {
	var nesting nesting
	values := 0
	for i, t := range tokens {
		if t.Type == token.CommentType || t.Type == token.InvalidType {
			continue
		}
		if len(t.Value) > MaxWordBytes {
			return b.place(t).Errorf("the value is longer than the limit of %d bytes", MaxWordBytes)
		}
		if nesting.follow(t, tokens[max(i-1, 0)]) > MaxDepth {
			return b.place(t).Errorf("the nesting is deeper than the limit of %d levels", MaxDepth)
		}
		// A value has at most two marks of its own.
		if values++; values > 3*MaxValues {
			return tooManyValues(b.place(t))
		}
	}
	return nil
}

// nesting estimates the depth before there is a tree, from brackets and indentation.
type nesting struct {
	brackets int
	columns  []int
	// marks counts the anchors, tags and other marks in a row, which nest too.
	marks int
}

func (n *nesting) follow(t, before *token.Token) (depth int) {
	switch t.Type {
	case token.SequenceStartType, token.MappingStartType:
		n.brackets, n.marks = n.brackets+1, 0
	case token.SequenceEndType, token.MappingEndType:
		n.brackets, n.marks = max(n.brackets-1, 0), 0
	case token.SequenceEntryType, token.MappingKeyType:
		n.indent(t.Position.Column)
	case token.MappingValueType:
		n.indent(before.Position.Column)
	case token.AnchorType, token.TagType:
		n.marks++
	case token.CollectEntryType:
		n.marks = 0
	default:
	}
	return n.brackets + len(n.columns) + n.marks
}

func (n *nesting) indent(column int) {
	n.marks = 0
	if n.brackets > 0 {
		return
	}
	for len(n.columns) > 0 && n.columns[len(n.columns)-1] >= column {
		n.columns = n.columns[:len(n.columns)-1]
	}
	n.columns = append(n.columns, column)
}

func (b *builder) count(at Place, values int) error {
	if b.values += values; b.values > MaxValues {
		return tooManyValues(at)
	}
	return nil
}

func tooManyValues(at Place) error {
	return at.Errorf("the file has more than the limit of %d values, with every alias written out", MaxValues)
}

func checkKeys(node *Node) error {
	if len(node.Entries) > MaxKeys {
		return node.Errorf("there are more than the limit of %d keys here", MaxKeys)
	}
	return nil
}
