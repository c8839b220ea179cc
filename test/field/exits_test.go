package field_test

import (
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"ssctl/lab/emulator"
)

//vm:virtualtime
func TestALossIsOneExitOverIPv4AndIPv6(t *testing.T) {
	each(t, algorithms(), func(a *attempt, name string) {
		b := a.bed(name, emptyPath())
		for i, ipv6 := range []bool{false, true} {
			f := b.dialWith(emulator.Flow{IPv6: ipv6})
			b.change(func(p *emulator.Path) { p.Filter = nth(4, emulator.Action{Drop: true}) })
			f.send(30 * mss)
			b.wantCount("exit.loss", int64(i+1))
			b.wantCount("exit.", int64(i+1))
		}
		b.wantCount("total.flows_started", 2)
	})
}

// nth acts on one data segment, counted from now.
func nth(n int, action emulator.Action) func(emulator.Segment) emulator.Action {
	return func(segment emulator.Segment) emulator.Action {
		if segment.Number > 0 {
			if n--; n == 0 {
				return action
			}
		}
		return emulator.Action{}
	}
}

//vm:virtualtime
func TestOneMarkIsOneExitByECN(t *testing.T) {
	each(t, algorithms(), func(a *attempt, name string) {
		path := emptyPath()
		path.Mark = []int{4}
		f := a.bed(name, path).dialWith(emulator.Flow{IPv6: true})
		f.send(40 * mss)
		f.wantExit("ecn")
		exit := f.report("exit")
		a.want(exit.Remote.Addr() == emulator.ReceiverAddr(true) && exit.Local.String() == f.Sender.LocalAddr().String(),
			"the exit is reported from %v to %v", exit.Local, exit.Remote)
		a.want(f.info().Total_retrans == 0, "a mark caused retransmissions")
	})
}

func TestAMarkInCSSIsOneExitByECN(t *testing.T) {
	try(t, func(a *attempt) {
		b := a.bed("hystartpp n_rtt_sample=2 pacing=off", emptyPath())
		b.sysctl("tcp_ecn", "1")
		f := b.dial()
		f.send(10 * mss)
		b.change(func(p *emulator.Path) { p.RTT, p.Filter = 150*ms, nth(19, emulator.Action{Mark: true}) })
		f.send(40 * mss)
		f.wantCount("action.css_entry", 1)
		f.wantExit("ecn")
	})
}

// blackHole loses all that the sender sends for a while, from the nth data segment on.
func blackHole(n int, while time.Duration) func(emulator.Segment) emulator.Action {
	var until time.Duration
	return func(segment emulator.Segment) emulator.Action {
		if segment.Number == n {
			until = segment.At + while
		}
		return emulator.Action{Drop: segment.FromSender && segment.At < until}
	}
}

//vm:virtualtime
func TestATimeoutIsOneExitAndItsSsthreshSurvives(t *testing.T) {
	each(t, algorithms(), func(a *attempt, name string) {
		path := emptyPath()
		path.Filter = blackHole(1, 800*ms)
		f := a.bed(name+" after_idle=on", path).dial()
		f.send(30 * mss)
		f.wantExit("timeout")
		f.wantCount("total.flows_resumed", 0)
		reduced, now := f.report("exit").Ssthresh, f.info().Snd_ssthresh
		a.want(now == reduced && now <= 14, "ssthresh was reduced to %d, and is %d now", reduced, now)
	})
}

// A timeout makes CUBIC forget that its HyStart is done, and this path would trip it.
func TestTheSlowStartAfterATimeoutIsPlain(t *testing.T) {
	try(t, func(a *attempt) {
		b := a.bed("classic", path(50*ms, 16, 400))
		check(b.EnlargeBuffers())
		f := b.dial()
		f.send(200 * mss)
		// Little is lost, so that new segments, which can be timed, follow soon.
		b.change(func(p *emulator.Path) { p.BlackHole = true })
		get(f.Sender.Write(make([]byte, mss)))
		a.await("a timeout", func() bool { return leftSlowStart(f.info()) })
		b.change(func(p *emulator.Path) { p.BlackHole = false })
		var last *unix.TCPInfo
		f.stream(func(info *unix.TCPInfo) bool {
			last = info
			return info.Snd_cwnd >= info.Snd_ssthresh
		})
		b.wantExit("timeout")
		reduced := b.report("exit").Ssthresh
		a.want(last.Snd_ssthresh == reduced && reduced > 64, "ssthresh was reduced to %d, and is %d now", reduced, last.Snd_ssthresh)
	})
}

//vm:virtualtime
func TestACachedSsthreshIsHonouredAndIsItsOwnReason(t *testing.T) {
	each(t, algorithms(), func(a *attempt, name string) {
		b := a.bed(name, emptyPath())
		b.presetSsthresh(25)
		f := b.dial()
		f.send(50 * mss)
		f.wantExit("ssthresh")
		exit, info := f.report("exit"), f.info()
		a.want(exit.ExitCwnd == 25 && exit.Cwnd <= 25 && info.Snd_ssthresh == 25 && info.Snd_cwnd < 30,
			"left at %d; now the window is %d and ssthresh %d", exit.ExitCwnd, info.Snd_cwnd, info.Snd_ssthresh)
	})
}

func TestEachDetectorEndsSlowStartOnAFullPathBeforeLoss(t *testing.T) {
	reasons := map[string]string{
		"hystartpp": "delay", "hystartpp mode=lss": "delay", "hystart detect=ack_train ack_delta=1s": "ack_train", "hystart detect=delay": "delay",
		"search version=2": "plateau", "search version=4": "plateau",
		"rapidstart exit=hystartpp": "delay", "rapidstart exit=search": "plateau",
	}
	each(t, keys(reasons), func(a *attempt, words string) {
		const bdp = 16
		b := a.bed(words, path(100*ms, bdp, 20*bdp))
		check(b.EnlargeBuffers())
		f := b.dial()
		f.stream(leftSlowStart)
		f.wantExit(reasons[words])
		a.want(f.report("exit").Cwnd >= bdp, "left at %d segments", f.report("exit").Cwnd)
	})
}

// stallFirstACK holds up the first ACK of data, and with it those behind.
func stallFirstACK(while time.Duration) func(emulator.Segment) emulator.Action {
	return func(segment emulator.Segment) (action emulator.Action) {
		if !segment.FromSender && !segment.SYN {
			action.Delay, while = while, 0
		}
		return action
	}
}

//vm:virtualtime
func TestAFalseLossOrTimeoutIsUndoneAndStartUpGoesOn(t *testing.T) {
	each(t, pairs("reordered", "stalled"), func(a *attempt, name string) {
		name, mishap := split(name)
		path, reason := emptyPath(), "loss"
		path.Reorder = []emulator.Late{{Segment: 3, By: 60 * ms}}
		if mishap == "stalled" {
			path.Reorder, reason = nil, "timeout"
			path.Filter = stallFirstACK(2 * time.Second)
		}
		f := a.bed(name, path).dial()
		f.send(50 * mss)
		f.wantCount("total.flows_resumed", 1)
		a.want(f.report("exit").Reason == reason, "first left by %s; want %s", f.report("exit").Reason, reason)
		// A detector may take the ACKs that were held up for a queue. Nothing else may have ended slow start again.
		f.wantCount("exit."+reason, 1)
		again := f.count("exit.") - 1
		a.want(leftSlowStart(f.info()) == (again == 1), "ssthresh is %d after %d more exits", f.info().Snd_ssthresh, again)
		a.want(f.info().Snd_cwnd >= 20, "the window has only reached %d", f.info().Snd_cwnd)
	})
}

func TestAFlowThatEndsInSlowStartIsCountedSoWhateverItsInitialWindow(t *testing.T) {
	each(t, algorithms(), func(a *attempt, name string) {
		b := a.bed(name, emptyPath())
		for _, initial := range []int{2, 32} {
			b.route(netlink.Route{InitCwnd: initial})
			f := b.dial()
			f.send(6 * mss)
			check(f.Close())
		}
		a.await("both to close", func() bool { return b.count("total.flows_closed") == 2 })
		b.wantCount("total.closed_in_slow_start", 2)
		b.wantCount("total.sent_bytes", 12*mss)
	})
}
