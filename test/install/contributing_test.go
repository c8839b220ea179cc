package install_test

import (
	"os"
	"strings"
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

func TestTheManualsNewAlgorithmCompilesAndSteersAFlow(t *testing.T) {
	ns, dir := kerneltest.NewNetNS(t), t.TempDir()
	run(t, "../..", "cp", "-r", "go.mod", "go.sum", "bpf", "flows", "internal", "loader", "maps", dir)
	must.OK(t, os.Mkdir(dir+"/docs", 0o700))
	run(t, ".", "cp", "testdata/capped/main.go", dir)

	must.OK(t, os.WriteFile(dir+"/bpf/c/algorithms/capped.c", []byte(block(t, "contributing", "c")), 0o600))
	before, catalogue, _ := strings.Cut(string(must.Get(os.ReadFile(dir+"/bpf/catalogue.go"))), "\nvar catalogue = ")
	catalogue = strings.Replace(catalogue, "\n}\n", "\n"+block(t, "contributing", "go")+"}\n", 1)
	must.OK(t, os.WriteFile(dir+"/bpf/catalogue.go", []byte(before+"\nvar catalogue = "+catalogue), 0o600))
	run(t, dir+"/bpf", "go", "run", "./internal/generate", "capped")
	run(t, dir, "go", "build", "-ldflags=-s", "-o", "capped", ".")
	ns.Do(t, func() { run(t, dir, "sh", "-ec", "ip link set lo mtu 1500; ./capped") })
}
