package field_test

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/lab/emulator"
)

// wantGrowth streams until some segments are delivered, and checks that each has added its share to the window.
func (f *flow) wantGrowth(factor float64, segments uint32) {
	var last *unix.TCPInfo
	f.stream(func(info *unix.TCPInfo) bool {
		last = info
		return info.Delivered >= segments
	})
	want := (factor - 1) * float64(10+last.Delivered)
	f.want(float64(last.Snd_cwnd) >= 0.9*want, "a window of %d after %d segments; want %.0f", last.Snd_cwnd, last.Delivered, want)
}

func TestAPacedBulkFlowAtLeastDoublesWithStockBuffers(t *testing.T) {
	each(t, algorithms(), func(a *attempt, name string) {
		a.bed(name+" pacing=on", longPath()).dial().wantGrowth(2, 150)
	})
}

func TestAnApplicationsOwnPacingOutlastsStartUp(t *testing.T) {
	each(t, algorithms(), func(a *attempt, name string) {
		const limit = 200_000
		path := emptyPath()
		path.Drop = []int{15}
		f := a.bed(name+" pacing=on", path).dialWith(emulator.Flow{PrepareSender: setOption(unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE, limit)})
		took := f.send(60 * mss)
		a.want(took > 45*mss*time.Second/limit, "60 segments took only %v", took)
		check(f.Close())
		rate := f.report("close").PacingRate
		a.want(rate > 0 && rate <= limit, "the flow ended with a pacing rate of %d", rate)
	})
}

//vm:virtualtime
func TestAWindowThatIsNotUsedDoesNotGrow(t *testing.T) {
	each(t, pairs("trickle", "small receiver"), func(a *attempt, pair string) {
		name, limit := split(pair)
		b := a.bed(name, path(40*ms, 8000, 8000))
		var f *flow
		largestFlight := 10.0 // five writes of two segments
		if limit == "trickle" {
			f = b.dial()
			for range 30 {
				get(f.Sender.Write(make([]byte, 2000)))
				largestFlight = max(largestFlight, float64(f.info().Unacked))
				time.Sleep(10 * ms)
			}
		} else {
			// The kernel doubles this, and offers no more than it has.
			f = b.dialWith(emulator.Flow{PrepareReceiver: setOption(unix.SOL_SOCKET, unix.SO_RCVBUF, 16_000)})
			f.send(120 * mss)
			largestFlight = 32_000 / mss
		}
		cwnd := float64(f.info().Snd_cwnd)
		a.want(cwnd <= float64(get(bpf.Find(name)).Growth)*largestFlight, "a window of %.0f for flights of %.0f", cwnd, largestFlight)
	})
}

func TestSearchTakesNoTrickleBetweenBurstsForAFullPath(t *testing.T) {
	each(t, []string{"search version=2", "search version=4", "rapidstart exit=search"}, func(a *attempt, words string) {
		f := a.bed(words, path(50*ms, 10_000, 10_000)).dial()
		for range 4 {
			for range 3 {
				f.send(100 * mss)
			}
			for range 2 {
				f.send(1000)
			}
		}
		f.wantCount("exit.", 0)
	})
}
