package release_test

import (
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"

	"ssctl/internal/testing/must"
)

// publicPackages returns the types of every package of a module that another module can import.
func publicPackages(t *testing.T, dir string) map[string]*types.Package {
	var paths []string
	for path := range strings.FieldsSeq(run(t, dir, "go", "list", "-f", `{{if ne .Name "main"}}{{.ImportPath}}{{end}}`, "./...")) {
		if !strings.Contains(path, "/internal/") && !strings.HasPrefix(path, "ssctl/test/") {
			paths = append(paths, path)
		}
	}
	exports := map[string]string{}
	for line := range strings.Lines(run(t, dir, append([]string{"go", "list", "-trimpath", "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}"}, paths...)...)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		exports[path] = file
	}
	imports := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	packages := map[string]*types.Package{}
	for _, path := range paths {
		packages[path] = must.Get(imports.Import(path))
	}
	return packages
}

// moveBack gives a type that has moved, and left an alias behind, its released name again. Callers
// cannot tell the difference, but apidiff would call it another type and look no further.
func moveBack(released, today *types.Package) {
	for _, name := range released.Scope().Names() {
		was, _ := released.Scope().Lookup(name).(*types.TypeName)
		now, _ := today.Scope().Lookup(name).(*types.TypeName)
		if was == nil || now == nil || was.IsAlias() || !now.IsAlias() {
			continue
		}
		if target, ok := types.Unalias(now.Type()).(*types.Named); ok {
			*target.Obj() = *types.NewTypeName(token.NoPos, today, name, target)
		}
	}
}

func TestEveryExportedNameOfEachReleaseStillFits(t *testing.T) { forEachRelease(t, compareAPI) }

func compareAPI(t *testing.T, _, source string) {
	released, today := publicPackages(t, source), publicPackages(t, "../..")
	if released["ssctl/loader"] == nil {
		t.Fatalf("the release has only %v", released)
	}
	for path := range released {
		if today[path] == nil {
			t.Fatalf("package %s is gone", path)
		}
		moveBack(released[path], today[path])
	}
	for path := range released {
		for _, change := range apidiff.Changes(released[path], today[path]).Changes {
			if !change.Compatible {
				t.Errorf("%s: %s", path, change.Message)
			}
		}
	}
}
