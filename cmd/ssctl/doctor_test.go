package main

import (
	"encoding/json"
	"os/exec"
	"regexp"
	"testing"

	"ssctl/cmd/ssctl/internal/doctor"
	"ssctl/internal/testing/kerneltest"
)

func TestDoctorPassesAFitHost(t *testing.T) {
	got := ssctl(t, "doctor", "-o", "json", "--bpffs", kerneltest.BPFFS(t))
	var document doctorDocument
	if err := json.Unmarshal([]byte(got.stdout), &document); err != nil || got.status != exitDone {
		t.Fatalf("got %+v, %v", got, err)
	}
	statuses := map[string]doctor.Status{}
	for _, result := range document.Checks {
		statuses[result.Check] = result.Status
	}
	for _, check := range []string{"privileges", "verifier", "bpffs"} {
		if statuses[check] != doctor.OK {
			t.Errorf("%s is %q in %s", check, statuses[check], got.stdout)
		}
	}
}

func TestDoctorWithoutPrivilegesFailsAndStillChecksTheRest(t *testing.T) {
	cmd := exec.CommandContext(t.Context(), "setpriv", "--bounding-set=-all", kerneltest.Binary(t), "doctor", "--bpffs", kerneltest.BPFFS(t))
	out, _ := cmd.CombinedOutput()
	want := regexp.MustCompile(`(?s)failure +privileges .*CAP_BPF and CAP_PERFMON.*-> repeat .*unknown +verifier .*restart_after_idle.*see: privileges\n`)
	if cmd.ProcessState.ExitCode() != exitFailed || !want.Match(out) {
		t.Errorf("%v:\n%s", cmd.ProcessState, out)
	}
}
