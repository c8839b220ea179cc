package install_test

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"ssctl/internal/testing/kerneltest"
)

func TestACloneInstallsWithGoAloneAndRunsWithoutItsSource(t *testing.T) {
	kerneltest.Require(t)
	dir := t.TempDir()
	clone, tools, bin := filepath.Join(dir, "clone"), t.TempDir(), t.TempDir()

	// Committing the work tree afresh leaves out ignored files, as a real clone would.
	run(t, dir, "git", "init", "-q", "--bare", "origin")
	git := []string{"git", "--git-dir", dir + "/origin", "--work-tree", ".", "-c", "user.name=test", "-c", "user.email=test@localhost"}
	run(t, "../..", append(git, "add", "-A")...)
	run(t, "../..", append(git, "commit", "-qnm", "Snapshot", "--no-gpg-sign")...)
	run(t, dir, "git", "clone", "-q", "file://"+dir+"/origin", clone)

	compiler, err := exec.LookPath("go")
	if err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink(compiler, filepath.Join(tools, "go")); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", tools)
	t.Setenv("GOBIN", bin)
	t.Setenv("CGO_ENABLED", "")
	run(t, clone, "go", "install", "./cmd/ssctl")
	if err := os.RemoveAll(clone); err != nil {
		t.Fatal(err)
	}

	cc, ns := load(t, filepath.Join(bin, "ssctl"), "hystartpp"), kerneltest.NewNetNS(t)
	listener := listen(t, ns, "127.0.0.1:0")
	ns.SetSysctl(t, "net.ipv4.tcp_congestion_control", cc.name)
	ns.Do(t, func() {
		conn, err := net.Dial("tcp", listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		conn.Close()
	})
	if cc.flowsStarted(t) == 0 {
		t.Error("the connection was not counted")
	}
}
