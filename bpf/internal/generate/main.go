// Command generate derives the C headers and the page of parameters from the catalogue, and compiles
// every program with bpf2go. It runs in the bpf directory, through go generate. Given the
// names of programs, it compiles only those.
package main

import (
	"errors"
	"fmt"
	"go/format"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"ssctl/bpf"
)

// The compiler is pinned, since another version would give other bytes.
const (
	compiler = "clang-19"
	stripper = "llvm-strip-19"
)

// The objects in replayedDir are for tests: the same hooks, on a socket that is only a struct.
const objectDir, replayedDir = "internal/object", "internal/replayed"

// sharedTypes are the same in every object, so they get Go types once.
var (
	sharedTypes   = []string{"address", "report", "path", "prefix", "path_key"}
	replayedTypes = []string{"hot", "state", "bictcp", "hook", "replay_call", "replayed_socket", "tcp_sock", "ack_sample"}
)

func main() {
	log.SetFlags(0)
	if err := generate(); err != nil {
		log.Fatal("generate: ", err)
	}
}

func generate() error {
	if err := writeFile(referencePath, reference()); err != nil {
		return err
	}
	if err := writeFile("c/generated/terms.h", termsHeader()); err != nil {
		return err
	}
	programs := []program{
		{dir: objectDir, stem: "policy", ident: "RawPolicy", source: "c/policy/policy.c", types: []string{"rule"}},
		{dir: objectDir, stem: "timing", ident: "RawTiming", source: "c/policy/timing.c"},
	}
	var replays []program
	for i, algorithm := range bpf.Algorithms() {
		name := algorithm.Name
		if err := writeFile("c/generated/"+name+".h", algorithmHeader(algorithm)); err != nil {
			return err
		}
		program := program{dir: objectDir, stem: name, ident: strings.ToUpper(name[:1]) + name[1:], source: "c/main.c", defines: []string{
			"-Ic",
			"-DALGORITHM=" + name + "_algorithm",
			"-DALGORITHM_STATE=" + name + "_state",
			fmt.Sprintf(`-DALGORITHM_SOURCE="algorithms/%s.c"`, name),
			fmt.Sprintf(`-DALGORITHM_HEADER="../generated/%s.h"`, name),
		}}
		replay := program
		replay.dir, replay.source = replayedDir, "c/replay/replay.c"
		if i == 0 {
			program.ident, program.types = "Raw", sharedTypes
			replay.ident, replay.types = "Raw", replayedTypes
		}
		programs, replays = append(programs, program), append(replays, replay)
	}
	var compilers errgroup.Group
	compilers.SetLimit(runtime.NumCPU())
	for _, p := range slices.Concat(programs, replays) {
		if len(os.Args) == 1 || slices.Contains(os.Args[1:], p.stem) {
			compilers.Go(p.compile)
		}
	}
	if err := compilers.Wait(); err != nil {
		return err
	}
	return errors.Join(writeIndex(objectDir, "the C", programs), writeIndex(replayedDir, "the C for tests", replays))
}

// program is one run of bpf2go.
type program struct {
	dir, stem, ident, source string
	types, defines           []string
}

// compile makes one object for all little-endian machines: nothing in the C depends on the architecture.
func (p program) compile() error {
	args := []string{"tool", "bpf2go", "-go-package", filepath.Base(p.dir), "-output-dir", p.dir, "-cc", compiler, "-strip", stripper,
		"-target", "bpfel", "-output-stem", p.stem, "-no-global-types"}
	for _, name := range p.types {
		args = append(args, "-type", name)
	}
	// The kernel's headers for user space want asm/types.h, which Debian keeps by architecture.
	asm, _ := filepath.Glob("/usr/include/*-linux-gnu/asm")
	flags := []string{"-O2", "-mcpu=v3", "-Wall", "-Werror"}
	for _, dir := range asm {
		flags = append(flags, "-idirafter", filepath.Dir(dir))
	}
	command := exec.Command("go", slices.Concat(args, []string{p.ident, p.source, "--"}, flags, p.defines)...)
	command.Stdout, command.Stderr = os.Stdout, os.Stderr
	// A failed compiler removes the object, without which this command cannot be built again.
	object := filepath.Join(p.dir, p.stem+"_bpfel.o")
	previous, missing := os.ReadFile(object)
	err := command.Run()
	if err == nil {
		return nil
	}
	if missing == nil {
		err = errors.Join(err, os.WriteFile(object, previous, 0o644))
	}
	return fmt.Errorf("compile %s (it needs %s, %s and libbpf's headers): %w", p.stem, compiler, stripper, err)
}

// writeIndex lets package bpf find each object by its name.
func writeIndex(dir, what string, programs []program) error {
	var text strings.Builder
	fmt.Fprintf(&text, "// Code generated from the catalogue; DO NOT EDIT.\n\n// Package %[1]s holds what bpf2go makes of %[2]s.\npackage %[1]s\n\n", filepath.Base(dir), what)
	text.WriteString("// ELF returns a compiled program.\nfunc ELF(name string) []byte { return files[name] }\n\nvar files = map[string][]byte{\n")
	for _, p := range programs {
		fmt.Fprintf(&text, "%q: _%sBytes,\n", p.stem, p.ident)
	}
	text.WriteString("}\n")
	source, err := format.Source([]byte(text.String()))
	if err != nil {
		return err
	}
	return writeFile(dir+"/index.go", string(source))
}

func writeFile(path, text string) error { return os.WriteFile(path, []byte(text), 0o644) }
