package main

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"ssctl/cmd/ssctl/internal/trial"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
	"ssctl/loader"
)

const (
	defaultKey = "net.ipv4.tcp_congestion_control"
	ownNames   = " --as $a --policy $p"
)

func newTrialHost(t *testing.T) *configured {
	c := newConfigured(t)
	c.NS.SetSysctl(t, defaultKey, "reno")
	return c
}

// serve starts a server behind a link, in a namespace whose default is the policy.
func (c *configured) serve(path emulator.Path) *hosttest.Server {
	return c.listen(path).Serve()
}

func (c *configured) refuses(line, part string) {
	c.t.Helper()
	if got := c.run("", line); got.status != exitUsage || !strings.Contains(got.stderr, part) {
		c.t.Errorf("ssctl %s: status %d, want %q in\n%s", line, got.status, part, got.stderr)
	}
}

func (c *configured) notes(stdin, line, part string) bool {
	return strings.Contains(c.run(stdin, line).stderr, part)
}

func (c *configured) expectNothingLeft() {
	c.t.Helper()
	if names, now := must.Get(c.Names()), c.NS.Sysctl(c.t, defaultKey); len(names) > 0 || now != "reno" {
		c.t.Errorf("%v are loaded, and the default is %s", names, now)
	}
}

// clientTimes holds the logarithm of each connection's time, by its congestion control.
type clientTimes map[string][]float64

// fetch makes 200 connections, each with a response of 300 bytes and then one of 25 kB.
func (all clientTimes) fetch(server *hosttest.Server) {
	for _, visit := range server.FetchMany(200, 8, 300, 25_000) {
		all[visit.CC] = append(all[visit.CC], math.Log((visit.Times[0] + visit.Times[1]).Seconds()))
	}
}

// change returns the bounds of what the clients saw. A busy machine delays them more than the
// sender, whose figure so lies between that of their fastest connections and that of their means.
func (all clientTimes) change(arm, baseline string) (low, high float64) {
	mean := func(logs []float64) (mean float64) {
		for _, log := range logs {
			mean += log / float64(len(logs))
		}
		return mean
	}
	fastest, usual := math.Expm1(slices.Min(all[arm])-slices.Min(all[baseline])), math.Expm1(mean(all[arm])-mean(all[baseline]))
	return min(fastest, usual), max(fastest, usual)
}

// A busy machine adds noise to both arms. That can delay the answer, which the test waits for.
func TestTryGivesTheClientsOwnAnswerForASecondResponse(t *testing.T) {
	const mostBatches = 20
	const slack = 0.03 // A client's clock starts with the request, and the sender's ends with the last ACK.
	for baseline, mustWin := range map[string]bool{"cubic": true, "bbr": false} {
		t.Run(baseline, func(t *testing.T) {
			kerneltest.JoinTimedCgroup(t)
			c := newTrialHost(t)
			c.expect("", "try glide --share 50% --against "+baseline+ownNames, "Trying $a", "on 50% of the connections")
			c.expect("", "compare", "No connection has reached the trial")
			server, clients := c.serve(emulator.Path{Rate: 100e6, RTT: 20 * time.Millisecond, Buffer: 250e3}), clientTimes{}
			for batch := 1; ; batch++ {
				clients.fetch(server)
				low, high := clients.change(c.expand("$a"), baseline)
				got := decodeOutput[trial.Document](c, "", "compare").Trials[0].Comparisons[0].Response(trial.OverallTime)
				t.Logf("compare has %+v, and the clients %.3f to %.3f", got.Difference, low, high)
				if d := got.Difference; d != nil && d.Low <= high+slack && d.High >= low-slack && (got.Finding == trial.Better || !mustWin) {
					break
				} else if batch == mostBatches {
					t.Fatal(c.expect("", "compare"))
				}
			}
			text := c.expect("", "compare", "start-up could save them", "responses up to one initial window", "responses of one initial window to 100 kB", "95TH PERCENTILE")
			if t.Log("\n" + text); strings.Contains(text, " %") || mustWin && !strings.Contains(text, "raise its share") {
				t.Error("the report lacks its advice, or writes percentages in two ways")
			}
			c.expectEachReadingToCountOnce(server)
		})
	}
}

// expectEachReadingToCountOnce saves one reading twice, and merges it with a later one.
func (c *configured) expectEachReadingToCountOnce(server *hosttest.Server) {
	t := c.t
	early := filepath.Join(t.TempDir(), "early.json")
	must.OK(t, os.WriteFile(early, []byte(c.expand(c.expect("", "compare -o json"))), 0o600))
	server.FetchMany(10, 8, 300)
	late := c.expect("", "compare -o json")
	merged := decodeOutput[trial.Document](c, late, "compare - "+early+" "+early).Trials[0]
	if flows := merged.Arms[0].Flows + merged.Arms[1].Flows; flows%200 != 10 || len(merged.Readings) != 1 {
		t.Errorf("got %d flows from %d readings", flows, len(merged.Readings))
	}
}

func TestTheGuardWithdrawsAHobbledArmUntilItIsReinstated(t *testing.T) {
	const mostBatches = 20
	kerneltest.JoinTimedCgroup(t)
	c := newTrialHost(t)
	c.expect("", "try hystartpp --set pacing=off --set l=1 --share 50% --guard"+ownNames, "over 10% more time")
	file := c.expect("", "try --print-config", "guard: {time: 10%, loss: 1%}")
	// With one ACK a round, l=1 adds a segment a round where Reno doubles.
	server := c.serve(emulator.Path{Rate: 1e9, RTT: 100 * time.Millisecond, Buffer: 20e6, Batch: 50 * time.Millisecond, Thin: true})
	done := make(chan error, 1)
	for batch := 0; !strings.Contains(c.expect("", "guard --dry-run"), "Would withdraw $a"); batch++ {
		if batch == mostBatches {
			t.Fatal(c.expect("", "compare"))
		}
		server.FetchMany(80, 80, 110_000)
	}
	const open = 20
	for range open {
		go func() {
			_, err := server.Fetch(60_000, 1)
			done <- err
		}()
	}
	c.expect("", "guard", "Withdrew $a from rule try of $p, because it was", "% slower than reno")
	for range open {
		must.OK(t, <-done)
	}

	handed := func() uint64 { return must.Get(c.Policy(c.expand("$p"))).Rules[0].Arms[0].Handed }
	gets := func() bool {
		before := handed()
		server.FetchMany(40, 40, 1)
		return handed() > before
	}
	c.expect("", "status", "the guard withdrew $a", "% slower than reno", "ssctl guard --reinstate $a")
	c.expect("", "compare", "$a has been withdrawn")
	if gets() || strings.Contains(c.expect("", "guard"), "Withdrew") {
		t.Error("the arm is still in the trial")
	}
	// A reboot loses all that is pinned.
	c.UnloadAll()
	if !c.notes(strings.Replace(file, "$a: 50", "$a: 90", 1), "apply -f -", "$a stays withdrawn") {
		t.Error("apply said nothing of the withdrawal")
	}
	must.OK(t, server.Link.Sender.Sysctl(defaultKey, c.expand("$p")))
	if gets() {
		t.Error("the arm is back after a reboot")
	}
	c.expect("", "guard --reinstate $a", "is reinstated")
	if !gets() {
		t.Error("the reinstated arm gets nothing")
	}
	c.expect("", "guard --reinstate $a", "is not withdrawn")
}

func TestRepeatingTryChangesOnlyWhatItNamesAndStopPutsAllBack(t *testing.T) {
	c := newTrialHost(t)
	c.expect("", "try classic --set pacing=on --port 443,8000-8099 --destination ::/0 --time-margin 25%"+ownNames, "on 5% of", "against reno")
	c.expect("", "try classic --share 0.5%", "$a (avoidance=reno pacing=on) on 0.5% of the connections with destination=::/0 local_port=443,8000-8099 direction=accepted loopback=false", "over 25% more time")
	id := must.Get(c.Policy(c.expand("$p"))).Rules[0].Arms[0].ID
	if text := c.expect("", "try --guard=false"); strings.Contains(text, "guard") || must.Get(c.Policy(c.expand("$p"))).Rules[0].Arms[0].ID != id {
		t.Errorf("dropping the guard failed, or began a new trial: %s", text)
	}
	c.expect("", "apply -f -", "Nothing to change")
	c.refuses("try hystart", "run 'ssctl try --stop' first")
	c.refuses("try --stop --share 1%", "takes no --share")
	c.expect("", "try --stop", "Unloaded $p", "is reno again", "Unloaded $a")
	c.expectNothingLeft()
	c.expect("", "try --stop", "No trial")
}

func TestThePrintedFileTakesTheTrialOverAsItIs(t *testing.T) {
	c := newTrialHost(t)
	const command = "try classic --set pacing=on --direction outgoing --port 80 --destination 2001:db8::/32,192.0.2.1 --guard" + ownNames
	file := c.expect("", command+" --print-config")
	c.expectNothingLeft()
	c.expect("", command, "remote_port=80")
	for _, change := range decodeOutput[applyDocument](c, file, "apply -f -").Changes {
		if change.Action != "adopt" {
			t.Errorf("the file differs in %+v:\n%s", change, file)
		}
	}
	if got := c.run("", "try hystart --as $b --share 10%"); got.status != exitFailed || !strings.Contains(got.stderr, "split: {$b: 10, reno: 90}") {
		t.Errorf("where a file owns the policy: %+v", got)
	}
	if got := c.run("", "try --stop"); got.status != exitFailed || !strings.Contains(got.stderr, "rule try of $p ($a, reno)") || !strings.Contains(got.stderr, "apply") {
		t.Errorf("stopping a file's trial: %+v", got)
	}
	c.expect("", "apply -f -", "unload $p")
	c.expectNothingLeft()
}

func TestTryRepairsAnArmThatWasUnloaded(t *testing.T) {
	c := newTrialHost(t)
	c.expect("", "try classic --share 20%"+ownNames)
	if !c.notes("", "unload $a", "run 'ssctl try'") {
		t.Error("unload does not say how to mend the trial")
	}
	if status := c.expect("", "status", "$a, which is not registered", "ssctl try"); strings.Contains(status, "file") {
		t.Errorf("the trial has no file:\n%s", status)
	}
	c.refuses("try", "name its algorithm")
	c.expect("", "try classic", "Trying $a (avoidance=reno) on 20%")
	c.expect("", "status", "$a classic ready try")
}

func TestTryLeavesWhatWasLoadedByHand(t *testing.T) {
	c := newTrialHost(t)
	c.expect("", "load classic --as $a --set pacing=on")
	c.expect("", "try $a --policy $p", "Trying $a (pacing=on)")
	c.expect("", "try --stop")
	c.expect("", "unload $a", "Unloaded $a")
}

func TestAnArmThatBecameTheDefaultIsTheNextTrialsBaseline(t *testing.T) {
	for end, owner := range map[string]loader.Owner{"try --stop": loader.ByHand, "unload $p": loader.ByTry} {
		t.Run(end, func(t *testing.T) {
			c := newTrialHost(t)
			c.expect("", "try classic"+ownNames)
			c.expect("", "load classic --as $a --default")
			c.expect("", end)
			c.expect("", "status", "$a classic ready "+string(owner))
			c.expect("", "try classic --as $b --policy $p", "against $a")
			c.expect("", "status", "$a classic ready")
			c.expect("", "try --stop", "is $a again")
			c.expect("", "status", "$a classic ready hand")
		})
	}
}

func TestThePrintedFileLoadsAllThatItNamesAfterAReboot(t *testing.T) {
	c := newTrialHost(t)
	c.expect("", "load classic --as $a --set pacing=on")
	c.expect("", "load classic --as $b")
	c.expect("", "load classic --as $c --default")
	file := c.expect("", "try $a --against $b --policy $p --print-config")
	c.expect("", "unload --all")
	c.expect(file, "apply -f -", "load $a classic pacing=on", "load $b", "load $c")

	c.expect("", "load classic --as $d")
	if got := c.run("", "try $d --against $b").stderr; !strings.Contains(got, "name: $d\n") || strings.Contains(got, "name: $b\n") {
		t.Errorf("what to add to the file: %s", got)
	}
}

func TestStopForgetsAWithdrawalFromBeforeARebootUnlessAFileHasTheTrial(t *testing.T) {
	const command, held = "try classic" + ownNames, "$a stays withdrawn"
	c := newTrialHost(t)
	c.expect("", command)
	file := c.expect("", "try --print-config")
	must.OK(t, c.withdraw())
	c.expect(file, "apply -f -")
	c.run("", "try --stop")
	c.expect("", "unload --all")
	if !c.notes(file, "apply -f -", held) {
		t.Error("--stop has let the arm into a file's trial again")
	}
	c.expect("", "unload --all")
	c.expect("", "try --stop")
	if c.notes("", command, held) {
		t.Error("the withdrawal has outlasted --stop")
	}
}

func TestTheArmTakesTheBaselinesAvoidanceOrTryWarns(t *testing.T) {
	const warning = "so the trial compares more than their start"
	c := newTrialHost(t)
	c.expect("", "load classic --as $b --set avoidance=bbr")
	for _, step := range []struct {
		flags, arm string
		warns      bool
	}{
		{"--against $b", "$a (avoidance=bbr) on", false},
		{"--against reno", "$a (avoidance=reno) on", false},
		{"--against $b --set avoidance=cubic", "$a on", true},
		{"--share 10%", "$a on", true},
	} {
		if got := c.run("", "try classic "+step.flags+ownNames); !strings.Contains(got.stdout, step.arm) || strings.Contains(got.stderr, warning) != step.warns {
			t.Errorf("with %s: %+v", step.flags, got)
		}
	}
	c.expect("", "try --stop")
	if !c.notes("", "try $b --policy $p", "$b goes on as bbr and reno as reno, "+warning) {
		t.Error("an arm that was loaded by hand is not warned of")
	}
}

func TestARefusedTryChangesNothing(t *testing.T) {
	c := newTrialHost(t)
	for flags, part := range map[string]string{
		"--share 0": "both arms", "--share 100%": "both arms", "--share 5": "--share", "--port 0": "is no port", "--destination 192.0.2.1/8": "did you mean",
		"--direction in": "is no direction", "--against nothing": "neither loaded nor in the kernel", "--against $a": "against itself",
		"--set pace=on": "no parameter", "--time-margin 200%": "more than 100%", "--policy reno": "--policy", "--policy $a": "",
	} {
		c.refuses("try classic"+ownNames+" "+flags, part)
	}
	c.refuses("try gilde", `did you mean "glide"`)
	c.refuses("try", "name an algorithm")
	t.Setenv("SSCTL_CGROUP", t.TempDir())
	if got := c.run("", "try classic"+ownNames); got.status != exitFailed || !strings.Contains(got.stderr, "is no directory of cgroup v2") {
		t.Errorf("without a cgroup: %+v", got)
	}
	c.expectNothingLeft()
}

func TestAPolicyThatNothingSelectsIsPointedOut(t *testing.T) {
	const file, warning = "policy: {name: $p, rules: [{use: reno}]}\n", "$p is not the default anywhere"
	c := newTrialHost(t)
	for _, line := range []string{"apply -f -", "status", "policy"} {
		if !c.notes(file, line, warning) {
			t.Errorf("%s does not warn", line)
		}
	}
	if c.notes(file+"default: $p", "apply -f -", warning) {
		t.Error("the default is warned of")
	}
}

func TestAgainstBBROnlyTheStartDiffers(t *testing.T) {
	c := newConfigured(t)
	c.expect("", "try glide --print-config --against bbr"+ownNames, "parameters: {avoidance: bbr}")
	for _, flags := range []string{"--against cubic", "--against bbr --set avoidance=cubic"} {
		if file := c.expect("", "try glide --print-config "+flags+ownNames); strings.Contains(file, "avoidance") {
			t.Errorf("%s gives:\n%s", flags, file)
		}
	}
}
