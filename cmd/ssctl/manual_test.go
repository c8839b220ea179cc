package main

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/extension"
	"github.com/yuin/goldmark/text"
	"mvdan.cc/sh/v3/expand"
	"mvdan.cc/sh/v3/syntax"
)

var checkout = os.DirFS("../..")

// manualPage is what can be checked in a Markdown file.
type manualPage struct {
	path           string
	anchors, links []string
	commands       []manualCommand
}

// manualCommand is one mention of ssctl with arguments.
type manualCommand struct {
	args []string
	// inline is set in running text, which may name a command without its arguments.
	inline bool
	// example is set in a block that the reader is meant to type.
	example bool
	// sudo is set if the line begins with that.
	sudo bool
	// config is the last configuration that the page showed before it.
	config string
}

func (c manualCommand) String() string { return "ssctl " + strings.Join(c.args, " ") }

func readManual(t *testing.T) (pages []manualPage) {
	t.Helper()
	err := fs.WalkDir(checkout, ".", func(name string, entry fs.DirEntry, err error) error {
		if name == "README.md" || strings.HasPrefix(name, "docs/") && path.Ext(name) == ".md" {
			source, err := fs.ReadFile(checkout, name)
			pages = append(pages, parsePage(name, source))
			return err
		}
		if err == nil && entry.IsDir() && (name == ".git" || name == ".cache") {
			return fs.SkipDir
		}
		return err
	})
	if err != nil || len(pages) == 0 {
		t.Fatalf("read %d pages: %v", len(pages), err)
	}
	return pages
}

var notInAnchors = regexp.MustCompile(`[^\pL\pN_ -]`)

func parsePage(name string, source []byte) manualPage {
	page, config := manualPage{path: name}, ""
	document := goldmark.New(goldmark.WithExtensions(extension.Table)).Parser().Parse(text.NewReader(source))
	_ = ast.Walk(document, func(node ast.Node, entering bool) (ast.WalkStatus, error) {
		if !entering {
			return ast.WalkContinue, nil
		}
		switch node := node.(type) {
		case *ast.Heading:
			title := notInAnchors.ReplaceAllString(strings.ToLower(plainText(node, source)), "")
			page.anchors = append(page.anchors, strings.ReplaceAll(title, " ", "-"))
		case *ast.Link:
			page.links = append(page.links, string(node.Destination))
		case *ast.Image:
			page.links = append(page.links, string(node.Destination))
		case *ast.CodeSpan:
			page.addCommands(plainText(node, source), manualCommand{inline: true})
		case *ast.FencedCodeBlock:
			code, language := string(node.Lines().Value(source)), string(node.Language(source))
			if language == "yaml" && strings.Contains(code, "congestion_controls:") {
				config = code
			}
			if slices.Contains([]string{"", "sh", "bash", "console", "text"}, language) {
				page.addCommands(code, manualCommand{example: language != "text", config: config})
			}
		}
		return ast.WalkContinue, nil
	})
	return page
}

func plainText(node ast.Node, source []byte) (all string) {
	if leaf, ok := node.(*ast.Text); ok {
		if all = string(leaf.Value(source)); leaf.SoftLineBreak() {
			all += " "
		}
	}
	for child := node.FirstChild(); child != nil; child = child.NextSibling() {
		all += plainText(child, source)
	}
	return strings.ReplaceAll(all, "\n", " ")
}

// addCommands goes line by line, because a block may hold output too. If any line has a prompt,
// those without one are output.
func (p *manualPage) addCommands(code string, kind manualCommand) {
	prompted := strings.Contains("\n"+code, "\n$ ")
	for line := range strings.Lines(strings.ReplaceAll(code, "\\\n", "")) {
		line, hasPrompt := strings.CutPrefix(line, "$ ")
		script, err := syntax.NewParser().Parse(strings.NewReader(line), "")
		if err != nil || prompted && !hasPrompt {
			continue
		}
		for node := range syntax.Preorder(script) {
			if call, ok := node.(*syntax.CallExpr); ok {
				if kind.args, kind.sudo = ssctlArguments(call); kind.args != nil {
					p.commands = append(p.commands, kind)
				}
			}
		}
	}
}

// ssctlArguments returns nil for a call of anything else. What only the reader's shell can expand
// becomes a placeholder.
func ssctlArguments(call *syntax.CallExpr) (args []string, sudo bool) {
	var words []string
	for _, word := range call.Args {
		literal, err := expand.Literal(&expand.Config{NoUnset: true}, word)
		if err != nil {
			literal = "VALUE"
		}
		words = append(words, literal)
	}
	if sudo = len(words) > 0 && words[0] == "sudo"; sudo {
		words = words[1:]
	}
	if len(words) < 2 || path.Base(words[0]) != "ssctl" {
		return nil, false
	}
	return words[1:], sudo
}
