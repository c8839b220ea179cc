package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/build/constraint"
	"go/parser"
	"go/token"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"ssctl/test/vm/internal/machine"
)

// placement is where a test asks to run.
type placement struct {
	inVM        bool
	virtualTime bool
	once        bool // on the last kernel only
}

type testFunc struct {
	name string
	placement
}

type testPackage struct {
	ImportPath   string
	Dir          string
	TestGoFiles  []string
	XTestGoFiles []string
	funcs        []testFunc
}

// discover lists the packages' tests and benchmarks without compiling them.
func discover(ctx context.Context, o options) ([]*testPackage, error) {
	args := []string{"list", "-tags", o.buildTags(), "-json=ImportPath,Dir,TestGoFiles,XTestGoFiles"}
	out, err := machine.Output(ctx, "go", append(args, o.packages...)...)
	if err != nil {
		return nil, err
	}
	var packages []*testPackage
	for decoder := json.NewDecoder(bytes.NewReader(out)); decoder.More(); {
		pkg := new(testPackage)
		if err := decoder.Decode(pkg); err != nil {
			return nil, err
		}
		for _, name := range slices.Concat(pkg.TestGoFiles, pkg.XTestGoFiles) {
			funcs, err := readTestFile(filepath.Join(pkg.Dir, name))
			if err != nil {
				return nil, err
			}
			pkg.funcs = append(pkg.funcs, funcs...)
		}
		packages = append(packages, pkg)
	}
	return packages, nil
}

func (o options) buildTags() string { return strings.TrimSuffix("vm,"+o.tags, ",") }

var testName = regexp.MustCompile(`^(Test|Fuzz|Benchmark|Example)($|[^a-z])`)

func readTestFile(path string) ([]testFunc, error) {
	file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ParseComments)
	if err != nil {
		return nil, err
	}
	var wholeFile placement
	for _, comments := range file.Comments {
		if comments.Pos() > file.Package {
			break
		}
		if err := wholeFile.read(comments); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	var funcs []testFunc
	for _, decl := range file.Decls {
		fn, ok := decl.(*ast.FuncDecl)
		if !ok || fn.Recv != nil || fn.Name.Name == "TestMain" || !testName.MatchString(fn.Name.Name) {
			continue
		}
		test := testFunc{fn.Name.Name, wholeFile}
		if err := test.read(fn.Doc); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		funcs = append(funcs, test)
	}
	return funcs, nil
}

func (p *placement) read(comments *ast.CommentGroup) error {
	if comments == nil {
		return nil
	}
	for _, comment := range comments.List {
		switch line := strings.TrimSpace(comment.Text); {
		case line == "//vm:also", needsVMTag(line):
			p.inVM = true
		case line == "//vm:virtualtime":
			p.inVM, p.virtualTime = true, true
		case line == "//vm:once":
			p.inVM, p.once = true, true
		case strings.HasPrefix(line, "//vm:"), strings.HasPrefix(line, "// vm:"):
			return fmt.Errorf("unknown mark %q: write //vm:also, //vm:virtualtime or //vm:once", line)
		}
	}
	return nil
}

func needsVMTag(line string) bool {
	expr, err := constraint.Parse(line)
	if err != nil {
		return false
	}
	return expr.Eval(func(string) bool { return true }) && !expr.Eval(func(tag string) bool { return tag != "vm" })
}
