package field_test

import (
	"testing"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"ssctl/lab/emulator"
)

// crowd is many connections over the loopback of a namespace. It uses bare descriptors, which cost least.
type crowd struct {
	*subject
	ns                 *emulator.Namespace
	senders, receivers []int
}

func (s *subject) crowd() *crowd {
	c := &crowd{subject: s, ns: s.namespace()}
	onDevice(c.ns, "lo", func(device netlink.Link) error {
		check(netlink.LinkSetMTU(device, 300)) // so that a small write uses the window
		return netlink.LinkSetUp(device)
	})
	s.cleanup(c.disperse)
	return c
}

const crowdsWrite = 2000

// gather opens connections, each of which uses its window.
func (c *crowd) gather(flows int) {
	const perListener = 5000 // far fewer than there are ports
	for ; flows > 0; flows -= perListener {
		var failure string
		check(c.ns.Do(func() error {
			failure = failureOf(func() { c.connect(min(flows, perListener)) })
			return nil
		}))
		c.want(failure == "", "%s", failure)
	}
}

func (c *crowd) connect(flows int) {
	socket := func() int { return get(unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)) }
	listener := socket()
	defer unix.Close(listener)
	check(unix.Bind(listener, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	check(unix.Listen(listener, 1))
	address := get(unix.Getsockname(listener))
	for range flows {
		sender := socket()
		c.senders = append(c.senders, sender)
		check(unix.SetsockoptString(sender, unix.IPPROTO_TCP, unix.TCP_CONGESTION, c.name))
		check(unix.SetsockoptLinger(sender, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}))
		check(unix.Connect(sender, address))
		receiver, _, err := unix.Accept4(listener, unix.SOCK_CLOEXEC)
		check(err)
		c.receivers = append(c.receivers, receiver)
		c.talk(len(c.senders) - 1)
	}
}

func (c *crowd) talk(flow int) {
	var buffer [crowdsWrite]byte
	get(unix.Write(c.senders[flow], buffer[:]))
	for left := len(buffer); left > 0; {
		n := get(unix.Read(c.receivers[flow], buffer[:left]))
		c.want(n > 0, "a connection has ended")
		left -= n
	}
}

// storage returns the bytes that the kernel charges a flow for its state, which must be the same for all.
func (c *crowd) storage() uint32 {
	var first uint32
	for i, fd := range c.senders {
		var memory [unix.SK_MEMINFO_VARS]uint32
		size := uint32(unsafe.Sizeof(memory))
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
			uintptr(unsafe.Pointer(&memory)), uintptr(unsafe.Pointer(&size)), 0)
		if i == 0 {
			first = memory[unix.SK_MEMINFO_OPTMEM]
		}
		c.want(errno == 0 && memory[unix.SK_MEMINFO_OPTMEM] == first, "flow %d has %v, and the first %d bytes (%v)", i, memory, first, errno)
	}
	return first
}

func (c *crowd) disperse() {
	for _, fd := range append(c.senders, c.receivers...) {
		check(unix.Close(fd))
	}
	c.senders, c.receivers = nil, nil
}

// wave takes a crowd from nothing to nothing, and returns each flow's storage.
func (c *crowd) wave(flows int) uint32 {
	started := c.count("total.flows_started")
	c.gather(flows)
	c.wantCount("total.flows_started", started+int64(flows))
	c.wantCount("live.", int64(flows))
	bytes := c.storage()
	for flow := range min(flows, 1000) {
		c.talk(flow)
	}
	c.want(bytes > 0 && bytes < 2000 && c.storage() == bytes, "a flow had %d bytes, and then %d", bytes, c.storage())
	c.disperse()
	c.await("the flows to end", func() bool { return c.count("live.") == 0 })
	c.wantCount("failure.no_memory", 0)
	return bytes
}

func TestEachOfManyFlowsHasTheSameSmallStateAndIsCounted(t *testing.T) {
	each(t, algorithms(), func(a *attempt, name string) { a.Logf("%d bytes a flow", a.subject(name).crowd().wave(300)) })
}
