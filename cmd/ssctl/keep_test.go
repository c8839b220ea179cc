package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ssctl/cmd/ssctl/internal/trial"
	"ssctl/config"
	"ssctl/internal/testing/must"
)

const keptTrial = "try classic --set pacing=on --direction outgoing --destination 192.0.2.0/24 --guard" + ownNames

func applyAtBoot() string {
	file, dir, _ := config.Keep{}.Paths()
	return "apply -f " + file + " -f " + dir
}

func (c *configured) rules() string {
	var rules []string
	for _, rule := range must.Get(c.Policy(c.expand("$p"))).Rules {
		rules = append(rules, rule.String())
	}
	return strings.ReplaceAll(strings.Join(rules, "; "), c.prefix, "$")
}

func TestKeepGivesTheArmAsItWasTriedItsConnectionsThroughAReboot(t *testing.T) {
	c := newConfigured(t)
	c.NS.SetSysctl(t, defaultKey, "bbr")
	file, _, kept := config.Keep{}.Paths()
	c.refuses("try --keep", "no trial")
	c.expect("", keptTrial)
	tried := c.rules()
	c.expect("", "try --keep --dry-run", "Would write "+kept, "parameters: {avoidance: bbr, pacing: on}", "$a would get all")
	if _, err := os.Stat(kept); err == nil || c.rules() != tried {
		t.Fatal("the dry run has changed something")
	}

	got := c.run("", "try --keep")
	if got.status != exitDone || !strings.Contains(got.stderr, "has not shown $a to be better") || !strings.Contains(got.stderr, "sudo rm "+kept) {
		t.Fatalf("got %+v", got)
	}
	reports := must.Get(filepath.Glob(filepath.Join(c.StateDirectory(), "kept-*.json")))
	if saved := decodeOutput[trial.Document](c, "", "compare "+strings.Join(reports, " ")); len(reports) != 1 || saved.Trials[0].Baseline != "bbr" {
		t.Errorf("the report in %v is %+v", reports, saved)
	}
	expectKept := func() {
		t.Helper()
		const want = "destination=192.0.2.0/24 direction=outgoing loopback=false: use $a; any: use bbr"
		if c.expect("", "get $a", "avoidance bbr", "pacing on"); c.rules() != want || c.NS.Sysctl(t, defaultKey) != c.expand("$p") {
			t.Fatalf("the rules are %s", c.rules())
		}
	}
	expectKept()
	c.UnloadAll() // as a reboot does
	c.expect("", applyAtBoot())
	expectKept()
	if !c.notes("", "apply --dry-run -f "+file, "$a is from "+kept+", which was not given") {
		t.Error("apply would drop what conf.d has loaded without a word")
	}

	must.OK(t, os.Remove(kept))
	c.expect("", applyAtBoot())
	if names, now := must.Get(c.Names()), c.NS.Sysctl(t, defaultKey); len(names) > 0 || now != "bbr" {
		t.Errorf("%v are loaded, and the default is %s", names, now)
	}
}

func TestAHoldbackKeepsTheTrialAndItsGuardUntilTheNextKeep(t *testing.T) {
	c := newTrialHost(t)
	c.expect("", keptTrial)
	c.expect("", "try --keep --holdback 1%", "$a now gets 99%", "reno keeps the rest")
	c.UnloadAll()
	c.expect("", applyAtBoot())
	if rule := must.Get(c.Policy(c.expand("$p"))).Rules[0]; rule.Guard == nil || rule.Arms[rule.BaselineArm].Name != "reno" || rule.Arms[0].Weight != 99 {
		t.Errorf("got %+v", rule)
	}
	c.expect("", "try --keep", "$a now gets all")
	if strings.Contains(c.rules(), "split") {
		t.Errorf("the rules are %s", c.rules())
	}
}

func TestKeepChangesNothingOnAFullDiskOrForAWithdrawnArm(t *testing.T) {
	c := newTrialHost(t)
	disks := []disk{newDisk(t, "SSCTL_STATE_DIR"), newDisk(t, "SSCTL_CONFIG_DIR")}
	c.expect("", keptTrial)
	tried := c.rules()
	for _, full := range disks {
		free := full.fill()
		c.fails("try --keep", "no space left", "the trial goes on as it was")
		free()
		for _, d := range disks {
			if left := must.Get(filepath.Glob(d.dir + "/*.*")); len(left)+len(must.Get(filepath.Glob(d.dir+"/*/*"))) > 0 || c.rules() != tried {
				t.Errorf("%v are left, and the rules are %s", left, c.rules())
			}
		}
	}
	must.OK(t, c.withdraw())
	c.fails("try --keep", "$a has been withdrawn")
}

func TestLoadApplyAndDoctorWarnWhereCUBICWouldFollowOnAHostThatRanBBR(t *testing.T) {
	const warning = "this host ran bbr, but after start-up $a goes on as CUBIC"
	const file = "congestion_controls: [{name: $a, algorithm: classic}]"
	c := newConfigured(t)
	c.NS.SetSysctl(t, defaultKey, "bbr")
	for _, step := range []struct {
		stdin, line string
		warns       bool
	}{
		{"", "load classic --as $a --default", true},
		{"", "doctor", true},
		{file, "apply -f - --dry-run", true},
		{"", "load classic --as $a --set avoidance=bbr", false},
		{"", "load classic --as $a", false},
	} {
		if got := c.run(step.stdin, step.line); strings.Contains(strings.Join(strings.Fields(got.stdout+got.stderr), " "), warning) != step.warns {
			t.Errorf("%s: %+v", step.line, got)
		}
	}
}
