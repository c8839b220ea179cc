//go:build vm

//vm:virtualtime

package field_test

import (
	"strconv"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/testing/kerneltest"
	"ssctl/lab/emulator"
)

// land streams until two windows after the first recovery, and returns the state at its end and at theirs.
func (f *flow) land() (landed, later unix.TCPInfo) {
	const caOpen = 0
	f.stream(func(info *unix.TCPInfo) bool {
		if later = *info; landed.Snd_cwnd == 0 && info.Total_retrans > 0 && info.Ca_state == caOpen {
			landed = *info
		}
		return landed.Snd_cwnd > 0 && info.Delivered > landed.Delivered+2*landed.Snd_cwnd
	})
	return landed, later
}

// wantLanding checks that one recovery brings the window within bounds, and that it stays there.
func (b *bed) wantLanding(f *flow, least, most float64) {
	landed, later := f.land()
	counters := b.netstat()
	b.Logf("landed on %d, and then %d, with %d segments resent", landed.Snd_cwnd, later.Snd_cwnd, later.Total_retrans)
	b.want(float64(landed.Snd_ssthresh) >= least && float64(max(landed.Snd_ssthresh, later.Snd_cwnd)) <= most,
		"ssthresh is %d, and the window later %d; want %.0f to %.0f", landed.Snd_ssthresh, later.Snd_cwnd, least, most)
	b.want(counters["TCPSackRecovery"] == 1 && counters["TCPTimeouts"] == 0,
		"%d recoveries and %d timeouts", counters["TCPSackRecovery"], counters["TCPTimeouts"])
}

func TestOneOvershootCostsOneRecovery(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	paths := map[string]emulator.Path{
		"1 BDP": path(60*ms, 60, 60), "0.24 BDP": path(60*ms, 90, 22), "0.25 BDP": path(60*ms, 100, 25),
		"2 BDP": path(100*ms, 50, 100), "30 Mbit, 150 ms": link(30, 150*ms, 1),
	}
	each(t, crossed([]string{"hystartpp", "search"}, widely([]string{"0.24 BDP", "1 BDP", "2 BDP"}, keys(paths))), func(a *attempt, pair string) {
		name, kind := split(pair)
		path := paths[kind]
		b, holds := a.bed(name, path), float64(path.BDP()+path.Buffer)/packet
		check(b.EnlargeBuffers())
		b.wantLanding(b.dial(), 0.6*holds, holds)
		if pair == "search/2 BDP" { // it leaves at about the time that it hears of the loss
			b.wantCount("exit.", 1)
		} else {
			b.wantExit("loss")
		}
	})
}

func TestThePlainReductionLeavesSevenTenthsOfTheOvershoot(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	try(t, func(a *attempt) {
		b := a.bed("search recovery=plain", path(60*ms, 60, 60))
		check(b.EnlargeBuffers())
		b.dial().stream(leftSlowStart)
		exit := b.report("exit")
		a.wantNear("ssthresh", float64(exit.Ssthresh), 0.7*float64(exit.ExitCwnd), 0.01)
		a.want(exit.Ssthresh > 120, "ssthresh is %d, which the path can hold", exit.Ssthresh)
	})
}

// Some algorithms leave slow start by themselves while the jump is out, which must not cancel the retreat.
func TestAJumpOntoAShrunkPathLandsOnHalfOfWhatItHolds(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	detectors := []string{"hystart", "hystartpp", "glide first_window=1"}
	each(t, widely(detectors, append(detectors, "search", "classic", "rapidstart first_window=1")), func(a *attempt, words string) {
		const bdp = 160
		b := a.bed(words+" resume=on", path(100*ms, bdp, 8*bdp))
		check(b.EnlargeBuffers())
		teacher := b.dial()
		teacher.send(6 * bdp * mss)
		check(teacher.Close())
		const holds = 2 * bdp / 8
		b.change(func(p *emulator.Path) { *p = path(100*ms, holds/2, holds/2) })
		b.forgetPrefixes()
		b.wantLanding(b.dial(), 0.4*holds, 0.75*holds)
		b.wantCount("action.resume_jump", 1)
		b.wantCount("action.resume_retreat", 1)
	})
}

func TestNoJumpComesBeforeAllOfTheFirstWindowIsAcknowledged(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	late := map[string]int{"the last is late": 10, "the last but one is late": 9}
	each(t, keys(late), func(a *attempt, name string) {
		b := a.bed("hystartpp resume=on", resumePath())
		b.learn(false)
		b.change(func(p *emulator.Path) { p.Filter = nth(late[name], emulator.Action{Delay: 15 * ms}) })
		b.dial().send(100 * mss)
		jump := b.reportOf("the jump", func(r bpf.Report) bool { return r.Phase == "unvalidated" })
		a.want(jump.BytesAcked > 10*mss, "it came when %d segments were acknowledged", jump.BytesAcked/mss)
	})
}

// Linux stamps a segment with the time at which pacing would have let it leave.
func TestTheEndOfPacingLeavesTheKernelsMinimumRTTAlone(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	const rtt = 30 * ms
	ways := map[string]struct {
		path      emulator.Path
		responses []int64
		words     []string
	}{
		"exit":   {path(rtt, 8, 400), []int64{300}, []string{"glide", "hystartpp css_rounds=2", "search"}},
		"loss":   {path(rtt, 8, 12), []int64{120}, []string{"glide", "hystartpp", "rapidstart"}},
		"pauses": {path(rtt, 12, 400), []int64{14, 40, 3, 150, 12, 30}, []string{"glide", "rapidstart"}},
	}
	for _, name := range keys(ways) {
		way := ways[name]
		runCases(t, crossed([]string{name}, way.words), func(a *attempt, pair string) {
			_, words := split(pair)
			b := a.bed(words, way.path)
			check(b.EnlargeBuffers())
			f := b.dial()
			for _, segments := range way.responses {
				time.Sleep(400 * ms)
				f.send(segments * mss)
			}
			least := time.Duration(f.info().Min_rtt) * time.Microsecond
			a.want(least >= rtt, "the minimum RTT is %v", least)
			if name != "pauses" {
				b.wantCount("exit.", 1)
				check(f.Close())
				a.want(b.report("close").PacingRate == 0, "still paced after start-up")
			}
		})
	}
}

func TestAnExitFarBelowTheBDPIsNeverJudgedOnTime(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	each(t, crossed([]string{"glide lone_loss=off", "hystartpp"}, widely([]string{"4"}, []string{"1", "4", "9", "14"})), func(a *attempt, pair string) {
		name, drop := split(pair)
		path := link(20, 40*ms, 1)
		path.Drop = []int{get(strconv.Atoi(drop))}
		f := a.bed(name, path).dial()
		f.send(widely[int64](400*kB, MB))
		check(f.Close())
		last := f.report("close")
		share := float64(last.ExitCwnd) * packet / float64(path.BDP())
		a.Logf("an exit at %.2f BDP is %s", share, last.Verdict)
		a.want(share > 0.75 && drop != "4" || last.Verdict == "early" || last.Verdict == "unknown" && drop != "4", "an exit at %.2f BDP is %s", share, last.Verdict)
	})
}
