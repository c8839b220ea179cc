//go:build vm

package field_test

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// A script's events fall on beats, so that a few microseconds more or less decide nothing. None of Linux's
// thresholds (HyStart's, RACK's, the edge of a jiffy) lies within a quarter of a millisecond of a beat.
const (
	jiffy        = 4 * ms
	beat         = jiffy / 3
	rttBeats     = 34
	handshakeRTT = rttBeats*beat - 1200*time.Microsecond
	afterJiffy   = 100 * time.Microsecond
	mostLate     = 200 * time.Microsecond
	// The timer wheel rounds a timeout to at most this many jiffies, by their absolute count.
	wheelPeriod = 64 * jiffy
)

// script is what the application and the peer do on one connection.
type script struct {
	responses []response
	sack      bool
	perBeat   int          // the bottleneck's rate in segments; 0 for none
	stretch   []int        // the segments that each ACK waits for, in turn; the end of a train is acknowledged anyway
	fates     map[int]fate // by the count of data segments sent before
}

// response is written some beats after the previous one has been acknowledged or, if eager, was written.
type response struct {
	after, segments int
	eager           bool
}

type fate struct {
	lost   bool
	late   int // beats, in which others overtake it
	outage int // beats for which all is lost, from this segment on
	stall  int // beats for which the bottleneck stands still
}

// step is the sender's state after an ACK.
type step struct {
	beat, acked, sent int
	cwnd, ssthresh    uint32
	state             uint8
}

func (s step) String() string {
	return fmt.Sprintf("beat %d: %d acknowledged, %d sent, window %d, ssthresh %d, state %d", s.beat, s.acked, s.sent, s.cwnd, s.ssthresh%infiniteSsthresh, s.state)
}

// play returns the steps of the first performance that was on time.
func (s *stage) play(script script, cc string) []step {
	for range mostAttempts {
		p := &performance{script: script, peer: s.socket(cc), due: map[int][]arrival{}, held: map[int]bool{}}
		if p.run(); p.lateness <= mostLate {
			return p.steps
		}
	}
	panic(expectation("no performance was on time"))
}

type performance struct {
	script
	*peer
	began    time.Time
	lateness time.Duration
	steps    []step

	// The application.
	written, writeAt int // writeAt is -1 while it waits for the last ACK

	// The path.
	due             map[int][]arrival
	sent            int
	busyUntil, dead int // in segments' turns at the bottleneck, and in beats

	// The receiver.
	next, waiting, acks int
	held                map[int]bool
	echo                uint32
}

func (p *performance) run() {
	defer p.close()
	p.shakeHands()
	p.writeAt = p.responses[0].after
	for now := 0; len(p.responses) > 0 || p.next < p.written; now++ {
		p.want(now < int(patience/beat), "the transfer has stalled")
		now = p.waitForWork(now)
		arrivals := p.due[now]
		delete(p.due, now)
		for i, segment := range arrivals {
			p.deliver(now, segment, i == len(arrivals)-1 && len(p.due[now+1]) == 0)
		}
		p.runApplication(now)
	}
}

// shakeHands ends at beat 0, which is always at the same point of a jiffy and of the timer wheel.
func (p *performance) shakeHands() {
	var coarse, fine unix.Timespec
	check(unix.ClockGetres(unix.CLOCK_MONOTONIC_COARSE, &coarse))
	p.want(coarse.Nano() == int64(jiffy), "a jiffy lasts %d ns", coarse.Nano())
	if p.epoch.IsZero() {
		check(unix.ClockGettime(unix.CLOCK_MONOTONIC_COARSE, &coarse))
		for fine = coarse; fine == coarse; time.Sleep(10 * time.Microsecond) {
			check(unix.ClockGettime(unix.CLOCK_MONOTONIC_COARSE, &fine))
		}
		p.epoch = time.Now()
	}
	p.began = p.epoch.Add(time.Since(p.epoch).Truncate(wheelPeriod) + 2*wheelPeriod + afterJiffy)
	p.sleep(p.began.Add(-handshakeRTT))
	syn := p.connect()
	p.sleep(p.began)
	p.accept(syn, p.sack)
}

func (p *performance) sleep(until time.Time) {
	for time.Now().Before(until) {
		timeout := unix.NsecToTimespec(int64(time.Until(until)))
		_ = unix.Nanosleep(&timeout, nil) // a signal only ends it early
	}
	p.lateness = max(p.lateness, time.Since(until))
}

// waitForWork takes what timers send meanwhile, and returns at the first beat with something to do.
func (p *performance) waitForWork(from int) int {
	for {
		next := from + 1000
		if len(p.responses) > 0 && p.writeAt >= 0 {
			next = max(from, p.writeAt)
		}
		for at := range p.due {
			next = min(next, at)
		}
		until := p.timeOf(next)
		if p.wait(until); !time.Now().Before(until) {
			p.lateness = max(p.lateness, time.Since(until))
			p.collect(next)
			return next
		}
		p.collect(int((time.Since(p.began) + beat/4) * 3 / jiffy))
	}
}

func (p *performance) timeOf(beats int) time.Time {
	return p.began.Add(time.Duration(beats) * jiffy / 3)
}

// collect puts what the socket has sent on the path.
func (p *performance) collect(now int) {
	for segment, ok := p.receive(); ok; segment, ok = p.receive() {
		fate, leaves := p.fates[p.sent], now
		p.sent++
		p.dead = max(p.dead, now+fate.outage)
		if fate.lost || now < p.dead {
			continue
		}
		if p.perBeat > 0 {
			p.busyUntil = max(p.busyUntil, (now+fate.stall)*p.perBeat) + 1
			leaves = (p.busyUntil - 1) / p.perBeat
		}
		p.due[leaves+rttBeats+fate.late] = append(p.due[leaves+rttBeats+fate.late], segment)
	}
}

func (p *performance) deliver(now int, segment arrival, last bool) {
	inOrder := segment.number == p.next && len(p.held) == 0
	if segment.number == p.next && p.waiting == 0 {
		p.echo = segment.stamp
	}
	if segment.number >= p.next {
		p.held[segment.number] = true
	}
	for ; p.held[p.next]; p.next++ {
		delete(p.held, p.next)
	}
	if p.waiting++; inOrder && !last && p.waiting < p.stretch[p.acks%len(p.stretch)] {
		return
	}
	p.waiting = 0
	p.acks++
	p.acknowledge(acknowledgement{next: p.next, blocks: p.blocks(segment.number), echo: p.echo})
	p.collect(now)
	info := p.info()
	p.steps = append(p.steps, step{now, p.next, p.sent, info.Snd_cwnd, info.Snd_ssthresh, info.Ca_state})
}

// blocks reports the run around the newest segment. No ACK is ever lost, so the sender has heard of the others.
func (p *performance) blocks(newest int) [][2]int {
	if !p.sack || !p.held[newest] {
		return nil
	}
	from, to := newest, newest
	for p.held[from-1] {
		from--
	}
	for p.held[to] {
		to++
	}
	return [][2]int{{from, to}}
}

func (p *performance) runApplication(now int) {
	for len(p.responses) > 0 {
		if p.writeAt < 0 && (p.responses[0].eager || p.next == p.written) {
			p.writeAt = now + p.responses[0].after
		}
		if p.writeAt < 0 || p.writeAt > now {
			return
		}
		p.write(p.responses[0].segments)
		p.collect(now)
		p.written += p.responses[0].segments
		p.responses, p.writeAt = p.responses[1:], -1
	}
}
