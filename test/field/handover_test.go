package field_test

import (
	"sync"
	"testing"
	"time"

	"ssctl/lab/emulator"
)

// checkpoint is the sender's state after one step of a script.
type checkpoint struct {
	step           string
	cwnd, ssthresh float64
}

// lossAndPauses takes a flow that leaves slow start at 22 segments through the rest of a life.
func lossAndPauses(b *bed) (course []checkpoint) {
	b.presetSsthresh(22)
	f := b.dial()
	step := func(name string, segments int64) {
		f.send(segments * mss)
		info := f.info()
		course = append(course, checkpoint{name, float64(info.Snd_cwnd), float64(info.Snd_ssthresh)})
	}
	step("start-up", 60)
	b.change(func(p *emulator.Path) { p.Filter = nth(5, emulator.Action{Drop: true}) })
	step("a loss", 60)

	// CUBIC's curve is in seconds cubed, so a clock that ran through this would show at once.
	b.sysctl("tcp_slow_start_after_idle", "0")
	if time.Sleep(3 * time.Second); virtualTime() {
		time.Sleep(27 * time.Second)
	}
	step("a long pause", 60)

	b.sysctl("tcp_slow_start_after_idle", "1")
	time.Sleep(time.Second)
	step("a restart", 2)
	step("the slow start after it", 30)

	b.want(f.info().Total_retrans == 1, "%d retransmissions for one loss", f.info().Total_retrans)
	check(f.Close())
	if b.registration != nil {
		b.wantExit("ssthresh")
		b.want(b.report("close").PacingRate == 0, "still paced after start-up")
	}
	return course
}

//vm:virtualtime
func TestAfterStartUpAFlowIsTheKernelsOwnThroughALossAndPauses(t *testing.T) {
	var kernels sync.Map
	each(t, []string{"cubic", "reno"}, func(a *attempt, name string) { kernels.Store(name, lossAndPauses(a.bed(name, emptyPath()))) })
	if t.Failed() {
		return
	}
	runCases(t, append(pairs("cubic"), "hystartpp/reno"), func(a *attempt, pair string) {
		name, avoidance := split(pair)
		stored, _ := kernels.Load(avoidance)
		want, _ := stored.([]checkpoint)
		for i, got := range lossAndPauses(a.bed(name+" avoidance="+avoidance, emptyPath())) {
			// Start-up ends at another moment, and so CUBIC's curve is shifted by up to three segments.
			a.wantNear("the window after "+got.step, got.cwnd, want[i].cwnd, 0.2)
			a.wantNear("ssthresh after "+got.step, got.ssthresh, want[i].ssthresh, 0.2)
		}
	})
}

func TestAfterIdleRunsStartUpAgainOnARealSocket(t *testing.T) {
	each(t, pairs("on", "off"), func(a *attempt, pair string) {
		name, setting := split(pair)
		b := a.bed(name+" after_idle="+setting, emptyPath())
		b.presetSsthresh(25)
		f := b.dial()
		f.send(50 * mss)
		time.Sleep(time.Second)
		f.send(50 * mss)
		again := map[string]int64{"on": 1}[setting]
		f.wantCount("total.flows_resumed", again)
		f.wantCount("exit.ssthresh", 1+again)
	})
}

func TestAFlowCanMoveBetweenCongestionControlsInMidStartUp(t *testing.T) {
	each(t, algorithms(), func(a *attempt, name string) {
		f := a.bed(name+" pacing=on", path(20*ms, 4000, 4000)).dial()
		for i, cc := range []string{"cubic", f.name, "reno", f.name} {
			f.send(20 * mss)
			check(f.SetCC(cc))
			f.wantCount("total.flows_closed", int64(i/2+1))
		}
		f.wantCount("total.flows_started", 3)
		a.want(f.report("close").PacingRate == 0, "the next one inherited our pacing")
	})
}
