//go:build vm

//vm:virtualtime

package field_test

import (
	"io"
	"strings"
	"testing"
	"time"

	"ssctl/internal/testing/kerneltest"
	"ssctl/lab/emulator"
)

const (
	pauseRTT = 60 * ms
	pauseBDP = 80
)

// warm returns a flow that has filled the path, and has left slow start if asked to.
func (b *bed) warm(leave bool) *flow {
	check(b.EnlargeBuffers())
	f := b.accept(handshake{})
	if leave {
		f.send(9 * pauseBDP * mss)
	} else {
		f.send(2 * pauseBDP * mss)
	}
	b.want(leftSlowStart(f.info()) == leave, "ssthresh is %d", f.info().Snd_ssthresh)
	return f
}

// piece is one write of a response, and the wait after it.
type piece struct {
	segments int
	wait     time.Duration
}

func (f *flow) sendInPieces(pieces []piece) {
	total := 0
	for _, p := range pieces {
		get(f.Sender.Write(make([]byte, p.segments*mss)))
		total += p.segments
		time.Sleep(p.wait)
	}
	get(io.CopyN(io.Discard, f.Receiver, int64(total*mss)))
	f.await("the last ACK", func() bool { return f.info().Unacked == 0 })
}

func TestAKeptWindowIsUsedWholeAndNeverLeavesAsABurst(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	const size = pauseBDP
	responses := map[string][]piece{
		"whole":                 {{size, 0}},
		"in small pieces":       {{4, 0}, {4, 0}, {4, 0}, {4, 0}, {8, 0}, {8, 0}, {16, 0}, {size - 48, 0}},
		"a header first":        {{1, pauseRTT / 2}, {size, 0}},
		"the body an RTT later": {{14, pauseRTT + ms}, {size, 0}},
		"the body just before":  {{14, pauseRTT - 4*ms}, {size, 0}},
	}
	flows := []string{"glide/left", "glide/starting", "glide/left, fq"}
	each(t, widely(flows, append(flows, "glide/starting, fq", "hystartpp keep_window=on/starting", "classic keep_window=on/starting")), func(a *attempt, pair string) {
		words, kind := split(pair)
		b := a.bed(words, path(pauseRTT, pauseBDP, 4*pauseBDP))
		if strings.HasSuffix(kind, "fq") {
			fq(b.Sender, emulator.Device)
		}
		f := b.warm(strings.HasPrefix(kind, "left"))
		var faults []string
		for _, restart := range []string{"1", "0"} {
			b.sysctl("tcp_slow_start_after_idle", restart)
			for _, name := range keys(responses) {
				time.Sleep(time.Second)
				sent, kept := b.record(), b.count("action.kept_window")
				f.sendInPieces(responses[name])
				burst, last := sent.mostWithin(pauseRTT/20), sent.span()-responses[name][0].wait
				a.Logf("restart %s, %s: a burst of %d, and the last after %v", restart, name, burst, last)
				if burst > 20 || last > pauseRTT*3/2 || b.count("action.kept_window") != kept+1 {
					faults = append(faults, name+" with tcp_slow_start_after_idle="+restart)
				}
			}
		}
		b.wantCount("total.flows_resumed", 0) // a pause is no rise in the link's rate
		a.want(len(faults) == 0, "the window was not kept, or not paced: %q", faults)
		a.want(f.info().Total_retrans == 0, "%d segments were sent again", f.info().Total_retrans)
	})
}

func TestAWindowIsNotKeptBeyondItsLifetimeNorWhenTurnedOff(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	each(t, []string{"keep_lifetime=2s/0", "keep_lifetime=2s/1", "keep_window=off/1"}, func(a *attempt, pair string) {
		setting, restart := split(pair)
		b := a.bed("glide "+setting, path(pauseRTT, pauseBDP, 4*pauseBDP))
		b.sysctl("tcp_slow_start_after_idle", restart)
		f := b.warm(false)
		time.Sleep(3 * time.Second)
		_, all := b.firstFlight(f, pauseRTT, 60)
		a.want(all == 10, "the response began with %d segments", all)
		a.want(f.info().Snd_cwnd >= 40, "the window has only reached %d", f.info().Snd_cwnd)
		b.wantCount("action.kept_window", map[string]int64{"keep_lifetime=2s": 1}[setting])
		b.wantCount("action.kept_window_expired", map[string]int64{"keep_lifetime=2s": 1}[setting])
	})
}

func TestAKeptWindowRetreatsToWhatAShrunkPathHolds(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	each(t, crossed([]string{"starting", "left"}, widely([]string{"1"}, []string{"0", "1"})), func(a *attempt, pair string) {
		const holds = pauseBDP/10 + 12
		kind, restart := split(pair)
		b := a.bed("glide", path(pauseRTT, pauseBDP, 4*pauseBDP))
		b.sysctl("tcp_slow_start_after_idle", restart)
		f := b.warm(kind == "left")
		b.change(func(p *emulator.Path) { p.Rate, p.Buffer = p.Rate/10, 12*packet })
		time.Sleep(time.Second)
		b.wantLanding(f, holds*0.4, holds)
		b.wantCount("action.kept_window_retreat", 1)
	})
}
