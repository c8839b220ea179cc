package emulator

import (
	"errors"
	"fmt"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// turn is how many packets each job of the loop handles before the others get theirs.
	turn = 32
	// shortestSleep is the least that the loop sleeps on a path of ordinary length. Waking for each packet
	// of a fast path would cost more than moving it.
	shortestSleep = 60 * time.Microsecond
)

// urgent is the top of the ordinary priorities, with the short slice that lets a thread cut in.
// A real-time thread would spin whenever it had interrupted Go's runtime in a critical section.
var urgent = unix.SchedAttr{Nice: -20, Runtime: uint64(100 * time.Microsecond), Flags: unix.SCHED_FLAG_RESET_ON_FORK}

// pump moves packets between the two devices and the model, on a thread of its own.
type pump struct {
	link    *Link
	model   *model
	scratch []byte
	polls   [3]unix.PollFd

	backlog bool          // the sender's device had more when it was last read
	starved time.Duration // how long the bottleneck has idled during this backlog
	lastIn  time.Duration
}

func (l *Link) runPump(path *Path) error {
	// The thread stays locked, so it ends with the goroutine and takes its priority along.
	runtime.LockOSThread()
	// Without either of these the lateness is larger, and is measured all the same.
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)
	_ = unix.SchedSetAttr(0, &urgent, 0)

	p := pump{link: l, model: newModel(path, &l.stats), scratch: make([]byte, 1<<16)}
	for i, fd := range []int{l.senderTUN, l.receiverTUN, l.wake} {
		p.polls[i] = unix.PollFd{Fd: int32(fd), Events: unix.POLLIN}
	}
	for !l.closing.Load() {
		if err := p.step(); err != nil {
			return fmt.Errorf("emulator: %w", err)
		}
	}
	return nil
}

func (p *pump) step() error {
	if err := p.wait(); err != nil {
		return err
	}
	if p.polls[2].Revents != 0 {
		if _, err := unix.Read(p.link.wake, p.scratch); err != nil {
			return err
		}
	}
	if path := p.link.path.Load(); path != p.model.path {
		p.model.setPath(p.link.now(), path)
	}
	// Delivering a packet runs the far end's TCP, whose answer is ready to be read at once.
	gotData, gotACKs := p.deliver()
	if gotData || p.polls[1].Revents != 0 {
		if err := p.collect(p.link.receiverTUN, false); err != nil {
			return err
		}
	}
	if gotACKs || p.polls[0].Revents != 0 {
		return p.collect(p.link.senderTUN, true)
	}
	return nil
}

func (p *pump) wait() error {
	var timeout *unix.Timespec
	if due := p.model.nextDue(); due != never {
		sleep := max(due-p.link.now(), 0)
		if sleep > 0 {
			sleep = max(sleep, min(shortestSleep, p.model.path.RTT/100))
		}
		spec := unix.NsecToTimespec(int64(sleep))
		timeout = &spec
	}
	if _, err := unix.Ppoll(p.polls[:], timeout, nil); err != nil && !errors.Is(err, unix.EINTR) {
		return err
	}
	return nil
}

func (p *pump) deliver() (data, acks bool) {
	for range turn {
		now := p.link.now()
		due := p.model.leave(now)
		if due == nil {
			break
		}
		raise(&p.link.stats.lateness, now-due.due)
		device := p.link.senderTUN
		if due.FromSender {
			device = p.link.receiverTUN
		}
		data, acks = data || due.FromSender, acks || !due.FromSender
		if !due.FromSender {
			p.tap(now, due.data)
		}
		if _, err := unix.Write(device, due.data); err != nil {
			p.link.stats.spilled.Add(1)
		}
		p.model.pool.recycle(due)
	}
	return data, acks
}

func (p *pump) collect(device int, fromSender bool) error {
	for range 2 * turn {
		n, err := unix.Read(device, p.scratch)
		if errors.Is(err, unix.EAGAIN) {
			if fromSender {
				p.backlog, p.starved = false, 0
			}
			return nil
		}
		if err != nil {
			return err
		}
		now := p.link.now()
		if fromSender {
			p.noteStarvation(now)
			p.tap(now, p.scratch[:n])
		}
		p.model.enter(now, p.scratch[:n], fromSender)
	}
	return nil
}

func (p *pump) tap(now time.Duration, packet []byte) {
	if tap := p.model.path.Tap; tap != nil {
		tap(p.link.made.Add(now), packet)
	}
}

// noteStarvation counts it as lateness when the bottleneck idles while packets wait to be read.
// A loop too slow for the rate would otherwise pass for a slower path that is on time.
// A token bucket loses nothing by idling, and an uplink need not be the bottleneck.
func (p *pump) noteStarvation(now time.Duration) {
	m := p.model
	m.drain(now)
	if p.backlog && m.queue.head == nil && m.path.Policer == 0 && m.path.Shaper == 0 && m.branches == nil {
		p.starved += now - max(m.headDone, p.lastIn)
		raise(&p.link.stats.lateness, p.starved)
	}
	p.backlog, p.lastIn = true, now
}
