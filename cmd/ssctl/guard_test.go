package main

import (
	"context"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sync/errgroup"

	"ssctl/cmd/ssctl/internal/trial"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
)

// stockTrial needs no algorithm verified.
const stockTrial = "try cubic --policy $p"

var nearby = emulator.Path{Rate: 100e6, RTT: 10 * time.Millisecond, Buffer: 1e6}

func (c *configured) comparison() trial.Comparison {
	return decodeOutput[trial.Document](c, "", "compare").Trials[0].Comparisons[0]
}

// listen returns a server that accepts nothing yet, behind a link whose default is the policy.
func (c *configured) listen(path emulator.Path) *hosttest.Server {
	link := hosttest.NewLink(c.t, path)
	must.OK(c.t, link.Sender.Sysctl(defaultKey, c.expand("$p")))
	return hosttest.Listen(c.t, link, net.ListenConfig{})
}

// converse makes so many connections at once, and hands each one's ends to talk. They stay open.
func converse(t *testing.T, server *hosttest.Server, connections int, talk func(near *net.TCPConn, far net.Conn) error) {
	var group errgroup.Group
	fars := make([]net.Conn, connections)
	for i := range fars {
		group.Go(func() (err error) {
			fars[i], err = server.Dial()
			return err
		})
	}
	must.OK(t, group.Wait())
	byAddress := map[string]net.Conn{}
	for _, far := range fars {
		byAddress[far.LocalAddr().String()] = far
	}
	for range fars {
		near := must.Get(server.Listener.AcceptTCP())
		far := byAddress[near.RemoteAddr().String()]
		t.Cleanup(func() { kerneltest.HangUp(near, far) })
		group.Go(func() error { return talk(near, far) })
	}
	must.OK(t, group.Wait())
}

func respond(near, far net.Conn, bytes int) error {
	go func() { _, _ = near.Write(make([]byte, bytes)) }() // The reader notices.
	_, err := io.CopyN(io.Discard, far, int64(bytes))
	return err
}

func TestTheGuardWithdrawsAnArmWhoseResponsesFailButNotOneThatIdles(t *testing.T) {
	const beyondAnyBuffer = 30e6
	for cause, c := range map[string]struct {
		headline string
		then     func(far net.Conn)
	}{
		trial.Unfinished: {"cubic leaves a response unfinished on", func(far net.Conn) { kerneltest.HangUp(far) }},
		trial.Overdue:    {"cubic has an overdue response on", func(net.Conn) {}},
	} {
		t.Run(cause, func(t *testing.T) {
			kerneltest.JoinTimedCgroup(t)
			h := newTrialHost(t)
			h.expect("", stockTrial+" --share 50% --guard")
			server := h.listen(nearby)
			must.OK(t, server.Link.Receiver.Sysctl("net.ipv4.tcp_rmem", "4096 32768 32768"))
			endless := make([]byte, beyondAnyBuffer)
			converse(t, server, 120, func(near *net.TCPConn, far net.Conn) error {
				if kerneltest.Running(near) == "reno" {
					return respond(near, far, 20_000)
				}
				go func() { _, _ = near.Write(endless) }()
				_, err := far.Read(make([]byte, 1))
				c.then(far)
				return err
			})
			must.Await(t, "the failures to be counted", func() bool { return h.comparison().Response(cause).Finding == trial.Worse })
			if got := h.comparison(); !strings.HasPrefix(got.Headline, c.headline) || h.run("", "compare --exit-status").status != 7 {
				t.Errorf("got %s and %q", got.Conclusion, got.Headline)
			}
			if got := decodeOutput[guardDocument](h, "", "guard").Withdrawn; len(got) != 1 || got[0].Cause != cause {
				t.Errorf("the guard withdrew %+v", got)
			}
		})
	}
}

func TestAnIdleConnectionIsNotOverdue(t *testing.T) {
	kerneltest.JoinTimedCgroup(t)
	c := newTrialHost(t)
	c.expect("", stockTrial+" --share 50%")
	converse(t, c.listen(nearby), 10, func(near *net.TCPConn, far net.Conn) error {
		if err := respond(near, far, 20_000); err != nil {
			return err
		}
		time.Sleep(1500 * time.Millisecond)
		return respond(near, far, 1)
	})
	var responses, overdue uint64
	for _, arm := range must.Get(c.Policy(c.expand("$p"))).Rules[0].Arms {
		responses, overdue = responses+arm.Timings.Responses[1].Count, overdue+arm.Timings.Overdue
	}
	if responses != 10 || overdue > 0 {
		t.Errorf("%d responses were timed, and %d connections were overdue", responses, overdue)
	}
}

func (c *configured) expectBlind(cause, words string) {
	c.t.Helper()
	c.fails("guard", "is blind", words)
	c.expect("", "status", "is blind", words)
	c.expect("", "compare", "is blind", words)
	if got := decoded[guardDocument](c.t, c.run("", "guard -o json").stdout).Blind; len(got) != 1 || got[0].Cause != cause || c.run("", "compare --exit-status").status != 6 {
		c.t.Errorf("got %+v", got)
	}
}

func TestAGuardThatCannotSeeFailsAndSaysWhy(t *testing.T) {
	t.Run("outside the cgroup", func(t *testing.T) {
		c := newTrialHost(t)
		c.expect("", stockTrial+" --guard")
		c.expect("", "guard")
		c.serve(nearby).FetchMany(40, 40, 1)
		c.expectBlind("cgroup", "outside the cgroup")
	})
	t.Run("another default", func(t *testing.T) {
		c := newTrialHost(t)
		c.expect("", stockTrial+" --guard")
		c.NS.SetSysctl(t, defaultKey, "bbr")
		c.expectBlind("not_default", "something has made bbr the default")
		c.NS.SetSysctl(t, defaultKey, c.expand("$p"))
		c.expect("", "guard")
	})
	t.Run("multipath", func(t *testing.T) {
		kerneltest.JoinTimedCgroup(t)
		c := newTrialHost(t)
		c.expect("", stockTrial+" --guard")
		connectMultipath(t, c.listen(nearby).Link, 200) // Only the tenth that is due to be timed tells the cause.
		c.expectBlind("multipath", "MPTCP")
	})
	t.Run("an unreadable record", func(t *testing.T) {
		c := newTrialHost(t)
		c.expect("", stockTrial+" --guard")
		pin, aside := filepath.Join(c.BPFFS, "ssctl", c.expand("$p"), "record"), filepath.Join(c.BPFFS, "aside")
		must.OK(t, os.Rename(pin, aside))
		defer func() { must.OK(t, os.Rename(aside, pin)) }()
		junk := must.Get(ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: 8, MaxEntries: 1}))
		defer junk.Close()
		must.OK(t, junk.Pin(pin))
		if got := c.run("", "guard"); got.status != exitFailed || !strings.Contains(got.stderr, "cannot tell whether this holds a trial") {
			t.Errorf("got %+v", got)
		}
	})
}

func connectMultipath(t *testing.T, link *emulator.Link, connections int) {
	var config net.ListenConfig
	var dialer net.Dialer
	config.SetMultipathTCP(true)
	dialer.SetMultipathTCP(true)
	var listener net.Listener
	must.OK(t, link.Sender.Do(func() (err error) {
		listener, err = config.Listen(t.Context(), "tcp", netip.AddrPortFrom(emulator.SenderAddr(false), 0).String())
		return err
	}))
	defer listener.Close()
	for range connections {
		must.OK(t, link.Receiver.Do(func() error {
			far := must.Get(dialer.DialContext(t.Context(), "tcp", listener.Addr().String()))
			kerneltest.HangUp(must.Get(listener.Accept()), far)
			return nil
		}))
	}
}

func TestWhatATrialLeavesOutOnPurposeIsNoBlindness(t *testing.T) {
	const connections = 3000
	kerneltest.JoinTimedCgroup(t)
	c := newTrialHost(t)
	c.expect("", stockTrial+" --guard")
	c.serve(emulator.Path{Rate: 1e9, RTT: time.Millisecond, Buffer: 1e6}).FetchMany(connections, 30, 1)
	c.expect("", "guard")
	arms := must.Get(c.Policy(c.expand("$p"))).Rules[0].Arms
	tried, baseline := arms[0].Timings.Connections, arms[1].Timings.Connections
	if tried != arms[0].Handed || baseline != arms[1].Handed-arms[1].LeftOut || baseline < connections/50 || baseline > connections/10 {
		t.Errorf("%d of %d and %d of %d were timed", tried, arms[0].Handed, baseline, arms[1].Handed)
	}
	if text := c.expect("", "compare"); strings.Contains(text, "should have been timed") {
		t.Error(text)
	}
}

func TestAGuardThatRepeatsOutlastsAFailedCheck(t *testing.T) {
	c := newTrialHost(t)
	c.expect("", stockTrial+" --guard")
	c.NS.SetSysctl(t, defaultKey, "bbr")
	ctx, interrupt := context.WithTimeout(t.Context(), must.Patience)
	defer interrupt()
	var status int
	stderr := &lookout{"is blind", 3, interrupt}
	c.NS.Do(t, func() {
		status = run(&env{ctx: ctx, stdout: io.Discard, stderr: stderr}, []string{"guard", "--every", "10ms", "--bpffs", c.BPFFS})
	})
	if status != exitDone || stderr.times > 0 {
		t.Errorf("it ended with %d, and %d complaints short", status, stderr.times)
	}
}

// lookout is a stream that calls then once the words have been written so many times.
type lookout struct {
	words string
	times int
	then  func()
}

func (l *lookout) Write(text []byte) (int, error) {
	if strings.Contains(string(text), l.words) {
		if l.times--; l.times == 0 {
			l.then()
		}
	}
	return len(text), nil
}
