package machine

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

var decompressors = map[string]string{".xz": "xz", ".zst": "zstd", ".gz": "gzip"}

// AddModules adds the named modules and what they need, and returns the shell
// commands that load them. A module that the kernel lacks counts as built in.
func (t Tree) AddModules(ctx context.Context, kernel Kernel, names []string) (string, error) {
	if kernel.Modules == "" {
		return "", nil
	}
	dependencies, err := os.ReadFile(filepath.Join(kernel.Modules, "modules.dep"))
	if err != nil {
		return "", err
	}
	var script strings.Builder
	for _, file := range loadOrder(string(dependencies), names) {
		code, err := readModule(ctx, filepath.Join(kernel.Modules, file))
		if err != nil {
			return "", err
		}
		target := "/modules/" + moduleName(file) + ".ko"
		if err := t.Write(target, code); err != nil {
			return "", err
		}
		script.WriteString("insmod " + target + "\n")
	}
	return script.String(), nil
}

// loadOrder lists module files so that each follows those it depends on.
func loadOrder(modulesDep string, names []string) []string {
	var order []string
	for line := range strings.Lines(modulesDep) {
		files := strings.Fields(strings.Replace(line, ":", " ", 1))
		if len(files) == 0 || !slices.Contains(names, moduleName(files[0])) {
			continue
		}
		for _, file := range slices.Backward(files) {
			if !slices.Contains(order, file) {
				order = append(order, file)
			}
		}
	}
	return order
}

func moduleName(file string) string {
	name, _, _ := strings.Cut(filepath.Base(file), ".ko")
	return strings.ReplaceAll(name, "-", "_")
}

func readModule(ctx context.Context, path string) ([]byte, error) {
	if program, ok := decompressors[filepath.Ext(path)]; ok {
		return Output(ctx, program, "-dc", path)
	}
	return os.ReadFile(path)
}
