package field_test

import (
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/lab/emulator"
)

// hostility is a peer or a path that start-up was not designed for.
type hostility struct {
	path    func(*emulator.Path)
	sysctls map[string]string
	flow    emulator.Flow
	bytes   int64         // 50 segments if 0
	deaf    time.Duration // the receiver reads nothing at first
}

func dropping(drop func(emulator.Segment) bool) func(*emulator.Path) {
	return func(p *emulator.Path) {
		p.Filter = func(segment emulator.Segment) emulator.Action { return emulator.Action{Drop: drop(segment)} }
	}
}

// dropFirstTries loses each segment once, the SYN too, so that without timestamps no ACK can be timed.
func dropFirstTries(p *emulator.Path) {
	seen := map[uint32]bool{}
	dropping(func(segment emulator.Segment) bool {
		if !segment.FromSender || segment.Payload == 0 && !segment.SYN || seen[segment.Seq] {
			return false
		}
		seen[segment.Seq] = true
		return true
	})(p)
}

var hostilities = map[string]hostility{
	"divided ACKs":   {path: func(p *emulator.Path) { p.DivideACKs = 4 }},
	"one ACK an RTT": {path: func(p *emulator.Path) { p.Batch, p.Thin = p.RTT, true }},
	"no SACK":        {path: func(p *emulator.Path) { p.Drop = []int{12, 14, 30} }, sysctls: map[string]string{"tcp_sack": "0"}},
	"no timestamps":  {path: func(p *emulator.Path) { p.Drop = []int{12} }, sysctls: map[string]string{"tcp_timestamps": "0"}},
	"no RTT samples": {path: dropFirstTries, sysctls: map[string]string{"tcp_timestamps": "0", "tcp_sack": "0"}, bytes: 8 * 1460},
	"tiny MSS":       {flow: emulator.Flow{PrepareSender: setOption(unix.IPPROTO_TCP, unix.TCP_MAXSEG, 88)}, bytes: 5000},
	"jumbo MSS":      {path: func(p *emulator.Path) { p.MTU = 9000 }, bytes: 300_000},
	"zero window":    {flow: emulator.Flow{PrepareReceiver: setOption(unix.SOL_SOCKET, unix.SO_RCVBUF, 12_000)}, deaf: 600 * ms},
	"heavy loss":     {path: dropping(func(s emulator.Segment) bool { return s.Number%2 == 1 && s.Number < 30 })},
	"black hole":     {path: func(p *emulator.Path) { p.Filter = blackHole(25, 500*ms) }},
	"lost SYN":       {path: func(p *emulator.Path) { p.Filter = firstSYNLost() }},
}

func firstSYNLost() func(emulator.Segment) emulator.Action {
	syns := 0
	return func(segment emulator.Segment) emulator.Action {
		if segment.SYN {
			syns++
		}
		return emulator.Action{Drop: segment.SYN && syns == 1}
	}
}

// longestOrdeal is about twice what the kernel's CUBIC needs on the worst of these paths.
const longestOrdeal = 7 * time.Second

func (h hostility) endure(a *attempt, name string) {
	path := path(40*ms, 40, 40)
	if h.path != nil {
		h.path(&path)
	}
	b := a.bed(name, path)
	for key, value := range h.sysctls {
		b.sysctl(key, value)
	}
	f, bytes := b.dialWith(h.flow), h.bytes
	if bytes == 0 {
		bytes = 50 * mss
	}
	check(f.Receiver.SetReadDeadline(time.Now().Add(longestOrdeal)))
	go func() { _, _ = f.Sender.Write(make([]byte, bytes)) }() // the reader sees any failure
	time.Sleep(h.deaf)
	_, err := io.CopyN(io.Discard, f.Receiver, bytes)
	a.want(err == nil, "the transfer stalled: %v", err)

	info := f.info()
	a.want(path.DivideACKs == 0 || info.Segs_in > 10+info.Data_segs_out, "only %d ACKs arrived", info.Segs_in)
	growth := 2.0
	if b.registration != nil {
		growth = float64(get(bpf.Find(name)).Growth)
	}
	most := 20 + (growth-1)*float64(bytes/int64(info.Snd_mss)+1)
	a.want(info.Snd_cwnd >= 1 && float64(info.Snd_cwnd) <= most, "a window of %d; want at most %.0f", info.Snd_cwnd, most)
}

//vm:virtualtime
func TestNoHostilePathStallsATransferOrInflatesItsWindow(t *testing.T) {
	each(t, append(pairs(keys(hostilities)...), "cubic/no RTT samples"), func(a *attempt, pair string) {
		name, kind := split(pair)
		hostilities[kind].endure(a, name)
	})
}

// With Fast Open the answer leaves before the handshake is over, and before there is an RTT.
//
//vm:virtualtime
func TestAServersFlowIsCountedOnceWithAndWithoutFastOpen(t *testing.T) {
	each(t, pairs("plain", "fast open"), func(a *attempt, pair string) {
		name, kind := split(pair)
		b := a.bed(name, emptyPath())
		fastOpen := 0
		if kind == "fast open" {
			fastOpen = 1
			b.sysctl("tcp_fastopen", "0x602") // on every listener, and without a cookie
			check(b.Receiver.Sysctl("net.ipv4.tcp_fastopen", "5"))
		}
		f := b.accept(handshake{prepareClient: setOption(unix.IPPROTO_TCP, unix.TCP_FASTOPEN_CONNECT, fastOpen)})
		f.send(30 * mss)
		a.want(b.netstat()["TCPFastOpenPassive"] == fastOpen, "Fast Open was used %d times", b.netstat()["TCPFastOpenPassive"])
		a.want(f.info().Snd_cwnd >= 20, "the window has only reached %d", f.info().Snd_cwnd)
		f.wantCount("total.flows_started", 1)
	})
}

// The kernel calls init at once for a name that is chosen while the SYN is out, as a sockops program does.
//
//vm:virtualtime
func TestALostSYNEndsNoStartUpThatWasChosenDuringTheHandshake(t *testing.T) {
	try(t, func(a *attempt) {
		path := emptyPath()
		path.Filter = firstSYNLost()
		b := a.bed("hystartpp", path)
		var listener net.Listener
		var fd int
		check(b.Receiver.Do(func() (err error) {
			listener, err = new(net.ListenConfig).Listen(a.Context(), "tcp4", ":80")
			return err
		}))
		defer listener.Close()
		check(b.Sender.Do(func() (err error) {
			fd, err = unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
			return err
		}))
		defer unix.Close(fd)
		check(unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}))

		err := unix.Connect(fd, &unix.SockaddrInet4{Addr: emulator.ReceiverAddr(false).As4(), Port: 80})
		a.want(errors.Is(err, unix.EINPROGRESS), "connect: %v", err)
		check(unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, b.name))
		b.wantCount("total.flows_started", 1)
		a.await("the handshake", func() bool {
			return get(unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)).State == unix.BPF_TCP_ESTABLISHED
		})
		b.wantCount("exit.", 0)
		b.wantCount("live.waiting", 1)
	})
}
