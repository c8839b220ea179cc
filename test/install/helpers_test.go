package install_test

import (
	"context"
	"net"
	"os"
	"os/exec"
	"regexp"
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

func run(t *testing.T, dir string, words ...string) {
	t.Helper()
	cmd := exec.CommandContext(context.WithoutCancel(t.Context()), words[0], words[1:]...) // clean-ups call it too
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
}

// block returns a page's first example in a language.
func block(t *testing.T, page, language string) string {
	t.Helper()
	match := regexp.MustCompile("(?s)```" + language + "\n(.*?) *```").FindSubmatch(must.Get(os.ReadFile("../../docs/" + page + ".md")))
	if match == nil {
		t.Fatalf("%s.md has no example in %s", page, language)
	}
	return string(match[1])
}

func listen(t *testing.T, ns *kerneltest.NetNS, address string) (listener net.Listener) {
	t.Helper()
	var err error
	if ns.Do(t, func() { listener, err = net.Listen("tcp", address) }); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener
}

type loaded struct{ name, bpffs string }

// load has this binary register an algorithm until the test ends.
func load(t *testing.T, binary, algorithm string) loaded {
	t.Helper()
	cc := loaded{kerneltest.Name(t), kerneltest.BPFFS(t)}
	t.Cleanup(func() { run(t, "/", binary, "--bpffs", cc.bpffs, "unload", "--all") })
	run(t, "/", binary, "--bpffs", cc.bpffs, "load", algorithm, "--as", cc.name)
	return cc
}

func (cc loaded) flowsStarted(t *testing.T) uint64 {
	t.Helper()
	registration, err := loader.Host{BPFFS: cc.bpffs}.Open(cc.name)
	if err != nil {
		t.Fatal(err)
	}
	defer registration.Close()
	counts, err := registration.Counts()
	if err != nil {
		t.Fatal(err)
	}
	return counts["total.flows_started"]
}
