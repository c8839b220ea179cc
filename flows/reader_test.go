package flows_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"reflect"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"ssctl/flows"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

func loadPrivately(t *testing.T) *loader.Registration {
	cc := must.Get(loader.LoadPrivateWith("hystartpp", "min_rtt_thresh=8ms"))
	t.Cleanup(func() { must.OK(t, cc.Close()) })
	return cc
}

//vm:also
func TestEveryWayOfChoosingWorksBehindTLSAndWithMPTCP(t *testing.T) {
	h, cc := hosttest.New(t), loadPrivately(t)
	reader := flows.Reader{Host: h.Host}
	defer reader.Close()
	h.NS.Do(t, func() { must.OK(t, netlink.LinkSetMTU(must.Get(netlink.LinkByName("lo")), 1500)) }) // or no flow would need its window
	for _, way := range []string{"control", "listener", "connection"} {
		for _, multipath := range [][2]bool{{false, false}, {true, false}, {false, true}, {true, true}} {
			t.Run(fmt.Sprint(way, multipath), func(t *testing.T) {
				h.NS.Do(t, func() {
					for _, conn := range chosen(t, way, cc.Name, multipath) {
						flow := must.Get(reader.Read(conn))
						// Only the flow's storage has variables.
						if flow.CC != cc.Name || flow.Algorithm != "hystartpp" || len(flow.Variables) == 0 || flow.Cwnd == 0 || flow.Local.String() != conn.LocalAddr().String() {
							t.Errorf("got %+v", flow)
						}
					}
				})
			})
		}
	}
}

// chosen returns a server's and a client's end behind TLS, after each has used its window.
func chosen(t *testing.T, way, name string, multipath [2]bool) (ends []net.Conn) {
	config, dialer := net.ListenConfig{}, net.Dialer{}
	config.SetMultipathTCP(multipath[0])
	dialer.SetMultipathTCP(multipath[1])
	if way != "connection" {
		dialer.Control = flows.Control(name)
	}
	if way == "control" {
		config.Control = dialer.Control
	}
	listener := must.Get(config.Listen(t.Context(), "tcp", "127.0.0.1:0"))
	defer listener.Close()
	if way == "listener" {
		must.OK(t, flows.SelectListener(listener, name))
	}
	client := must.Get(dialer.Dial("tcp", listener.Addr().String())).(*net.TCPConn)
	must.Get(client.Write([]byte("x")))
	server := must.Get(listener.Accept())
	t.Cleanup(func() { kerneltest.HangUp(client, server) })
	must.Get(server.Read(make([]byte, 1)))
	if both := multipath[0] && multipath[1]; must.Get(client.MultipathTCP()) != both {
		t.Fatalf("the connection's use of MPTCP is not %t", both)
	}
	ends = []net.Conn{tls.Server(server, nil), tls.Client(client, nil)}
	for i, pair := range [][2]net.Conn{{server, client}, {client, server}} {
		if way == "connection" {
			must.OK(t, flows.Select(ends[i], name))
		}
		const size = 3 << 20
		go func() { _, _ = pair[0].Write(make([]byte, size)) }()
		must.Get(io.CopyN(io.Discard, pair[1], size))
	}
	return ends
}

func TestWhatCannotBeChosenIsAnErrorThatSaysWhy(t *testing.T) {
	kerneltest.NewNetNS(t).Do(t, func() {
		for _, multipath := range []bool{false, true} {
			config := net.ListenConfig{Control: flows.Control(kerneltest.Name(t))}
			config.SetMultipathTCP(multipath)
			if _, err := config.Listen(t.Context(), "tcp", "127.0.0.1:0"); !errors.Is(err, loader.ErrNotLoaded) {
				t.Errorf("with MPTCP %t: %v", multipath, err)
			}
		}
		listener, udp := must.Get(net.Listen("tcp", "127.0.0.1:0")), must.Get(net.Dial("udp", "127.0.0.1:9"))
		defer listener.Close()
		defer udp.Close()
		pipe, _ := net.Pipe()
		_, unitless := loader.LoadPrivateWith("hystartpp", "min_rtt_thresh=8")
		for want, err := range map[string]error{
			"give the TCP listener":   flows.SelectListener(tls.NewListener(listener, nil), "reno"),
			"give the TCP connection": flows.Select(pipe, "reno"),
			"only a TCP socket":       flows.Select(udp, "reno"),
			"15":                      flows.SelectListener(listener, "sixteen_letters_"),
			"unit":                    unitless,
		} {
			if !errors.Is(err, fs.ErrInvalid) || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	})
}

func TestAReaderAgreesWithTheListAndFollowsWhatIsLoaded(t *testing.T) {
	h := hosttest.New(t)
	name, reader := h.Load("classic"), flows.Reader{Host: h.Host}
	defer reader.Close()
	first := h.Lose(name).Sender
	read, listed := must.Get(reader.Read(first)), must.Get(flows.List(t.Context(), h.Host, flows.Filter{}, 1)).Flows[0]
	if listed.Namespace, listed.Idle = 0, read.Idle; read.Reason != "loss" || read.ExitCwnd <= hosttest.LostSegment || !reflect.DeepEqual(read, listed) {
		t.Errorf("read %+v\nlisted %+v", read, listed)
	}

	h.LoadAs(name, "hystartpp")
	if flow := must.Get(reader.Read(h.Lose(name).Sender)); flow.Algorithm != "hystartpp" || flow.Reason == "" {
		t.Errorf("under other code: %+v", flow)
	}
	h.Unload(name)
	for cc, conn := range map[string]net.Conn{name: first, "reno": h.Connect("reno", "127.0.0.1")} {
		if flow := must.Get(reader.Read(conn)); flow.CC != cc || flow.Phase != "" || flow.Cwnd == 0 {
			t.Errorf("with nothing loaded: %+v", flow)
		}
	}
}

func TestAPrivateLoadHasOneTracerAndOutlivesIt(t *testing.T) {
	h, cc := hosttest.New(t), loadPrivately(t)
	if got := must.Get(cc.Values())["min_rtt_thresh"]; got != 8000 {
		t.Errorf("8ms is stored as %d", got)
	}
	host, seen := h.Host, errors.New("seen")
	host.Notify = func(string) {
		if _, err := cc.Listen(); err == nil {
			t.Error("there are two listeners")
		}
		h.Connect(cc.Name, "127.0.0.1")
	}
	ctx, cancel := context.WithTimeout(t.Context(), must.Patience)
	defer cancel()
	for _, filter := range []flows.Filter{{}, {Names: []string{cc.Name}}} {
		if err := flows.Trace(ctx, host, filter, func(flows.Event) error { return seen }); !errors.Is(err, seen) {
			t.Errorf("no event under %+v: %v", filter, err)
		}
	}
}

func BenchmarkRead(b *testing.B) {
	h := hosttest.New(b)
	conn, reader := h.Lose(h.Load("classic")).Sender, flows.Reader{Host: h.Host}
	defer reader.Close()
	for b.Loop() {
		must.Get(reader.Read(conn))
	}
}
