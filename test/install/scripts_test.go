package install_test

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

// standIn notes how it was called, and fails if that matches a pattern.
const standIn = `#!/bin/sh
call="${0##*/} $*"
echo "$call;"
case $call in $FAILING) exit 101 ;; esac
`

// The soak tests run the same scripts under dpkg, rpm and systemd.
func TestThePackagesScriptsSurviveWhatFailsAndUndoAnAbortedChange(t *testing.T) {
	kerneltest.Require(t)
	bin := t.TempDir()
	for _, program := range []string{"ssctl", "systemctl", "policy-rc.d"} {
		must.OK(t, os.WriteFile(bin+"/"+program, []byte(standIn), 0o755))
	}
	const restart = "systemctl restart ssctl-exporter.service;"
	for _, c := range []struct {
		script, failing string
		fails           bool
		does, doesNot   string
	}{
		{script: "postinstall configure", failing: "* preset ssctl.service", does: "--quiet preset ssctl-exporter.service;", doesNot: "upgrade"},
		{script: "postinstall 1", failing: "*", does: "was not enabled", doesNot: restart},
		{script: "postinstall configure 1.0", failing: "ssctl upgrade", does: restart, doesNot: " preset "},
		{script: "postinstall 2", failing: "*", does: "then run: sudo ssctl upgrade", doesNot: " preset "},
		{script: "postinstall configure", failing: "policy-rc.d *", does: "preset ssctl.service;", doesNot: "start"},
		{script: "postinstall abort-remove", does: "try-reload-or-restart ssctl.service;", doesNot: " preset "},
		{script: "postinstall abort-upgrade 2.0", does: restart, doesNot: "ssctl.service"},
		{script: "postinstall abort-deconfigure in-favour other 1.0", does: restart, doesNot: "ssctl upgrade"},
		{script: "preremove remove", failing: "ssctl unload*", fails: true, does: "unload --all;", doesNot: "stop"},
		{script: "preremove 0", failing: "systemctl*", does: "unload --all;", doesNot: "restart"},
	} {
		cmd := exec.CommandContext(t.Context(), "unshare", "--pid", "--fork", "--mount-proc", "sh", "-ec", `
			mount -t tmpfs none /run; mount -t tmpfs none /sys/fs/bpf
			mkdir -p /run/systemd/system /sys/fs/bpf/ssctl; PATH=$0 ../../deploy/package/`+c.script, bin)
		cmd.Env = append(os.Environ(), "FAILING="+c.failing)
		out, err := cmd.CombinedOutput()
		if (err != nil) != c.fails || !strings.Contains(string(out), c.does) || strings.Contains(string(out), c.doesNot) {
			t.Errorf("%+v: %v\n%s", c, err, out)
		}
	}
}
