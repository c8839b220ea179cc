package field_test

import (
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"ssctl/internal/testing/kerneltest"
	"ssctl/lab/emulator"
)

// bbrSample is the sender's state at one moment after the hand-over.
type bbrSample struct {
	*unix.TCPBBRInfo
	state uint8
}

// startingUp goes by the gain, which is 2.89 in BBR's start-up and at most 1.25 after it.
func (s bbrSample) startingUp() bool { return s.Pacing_gain > 2<<8 }

func (s bbrSample) bitsPerSecond() float64 {
	return 8 * float64(uint64(s.Bw_hi)<<32|uint64(s.Bw_lo)) * packet / mss
}

// watchBBR sends until it has so many samples. It leaves out the very first, which another CPU
// could read in the middle of the hand-over.
func (f *flow) watchBBR(n int) (samples []bbrSample) {
	f.stream(func(info *unix.TCPInfo) bool {
		if kerneltest.Running(f.Sender) == "bbr" {
			check(get(f.Sender.SyscallConn()).Control(func(fd uintptr) {
				samples = append(samples, bbrSample{get(unix.GetsockoptTCPCCBBRInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_CC_INFO)), info.Ca_state})
			}))
		}
		return len(samples) > n
	})
	return samples[1:]
}

func (s *subject) wantHandedOver(full int64) {
	s.wantCount("total.handed_over_full", full)
	s.wantCount("total.handed_over", 1+full) // The prefix takes in both.
	s.wantCount("total.flows_closed", 1)
	s.wantCount("failure.", 0)
	s.wantCount("verdict.", s.count("exit."))
	s.wantCount("histogram.first_recovery.", 0)
}

//vm:virtualtime
func TestOnAFullPathBBRGoesOnAtItsRateWithNoSecondStartUp(t *testing.T) {
	fillers := slices.DeleteFunc(algorithms(), func(name string) bool { return name == "hystart" })
	each(t, fillers, func(a *attempt, name string) {
		full := path(60*ms, 40, 40)
		f := a.bed(name+" avoidance=bbr", full).dial()
		samples := f.watchBBR(15)
		for i, sample := range samples {
			a.want(!sample.startingUp(), "BBR is in its start-up at sample %d", i)
		}
		if virtualTime() {
			a.wantNear("BBR's first rate", samples[0].bitsPerSecond(), float64(full.Rate), 0.1)
		}
		f.wantHandedOver(1)
	})
}

//vm:virtualtime
func TestAfterALossWithNoQueueBBRTakesOverAfterTheRecoveryAndLooksForItself(t *testing.T) {
	each(t, algorithms(), func(a *attempt, name string) {
		lossy := longPath()
		lossy.Drop = []int{15}
		f := a.bed(name+" avoidance=bbr", lossy).dial()
		first := f.watchBBR(1)[0]
		a.want(first.startingUp() && first.state == 0, "BBR has a gain of %d/256 in state %d", first.Pacing_gain, first.state)
		f.wantExit("loss")
		f.wantHandedOver(0)
	})
}

//vm:virtualtime
func TestAHandOverAfterARecoveryResendsNothingTwice(t *testing.T) {
	const window = 10
	losses := map[string][]int{"several": {13, 14, 15, 18}, "a timeout": nil}
	for n := range window + 1 { // The first flight, and the probe after it.
		losses["a timeout"] = append(losses["a timeout"], n+1)
	}
	each(t, keys(losses), func(a *attempt, name string) {
		lossy := path(50*ms, 1000, 1000)
		lossy.Drop = losses[name]
		f := a.bed("glide avoidance=bbr first_window=1", lossy).dial()
		f.send(150 * mss)
		info := f.info()
		a.want(kerneltest.Running(f.Sender) == "bbr" && info.Ca_state == 0, "%s is in state %d", kerneltest.Running(f.Sender), info.Ca_state)
		a.want(int(info.Total_retrans) <= len(lossy.Drop)+1, "%d retransmissions for %d losses", info.Total_retrans, len(lossy.Drop))
		f.wantHandedOver(0)
	})
}

//vm:virtualtime
func TestOnALockedRouteTheHandOverIsRefusedOnceAndTheFlowGoesOn(t *testing.T) {
	each(t, algorithms(), func(a *attempt, name string) {
		lossy := path(20*ms, 1000, 1000)
		lossy.Drop = []int{15, 120}
		b := a.bed(name+" avoidance=bbr", lossy)
		check(b.Sender.Do(func() error {
			return kerneltest.LockRoute(a.Context(), emulator.ReceiverAddr(false), emulator.Device, b.name)
		}))
		f := &flow{b.subject, get(b.Dial(a.Context(), emulator.Flow{}))}
		f.send(200 * mss)
		a.want(kerneltest.Running(f.Sender) == b.name, "the flow runs %s", kerneltest.Running(f.Sender))
		f.wantCount("failure.handover_refused", 1)
		f.wantCount("total.handed_over", 0)
		f.wantCount("live.avoidance", 1)
	})
}
