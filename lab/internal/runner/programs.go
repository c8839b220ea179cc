package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/vishvananda/netlink"

	"ssctl/internal/text/units"
	"ssctl/lab/emulator"
	"ssctl/lab/internal/outcome"
	"ssctl/lab/internal/program"
	"ssctl/lab/internal/scenario"
)

// serverPatience is how long a server may take to listen.
const serverPatience = 20 * time.Second

// programsTimeout is the longest that a scenario's programs can run before one of their own limits ends them.
func programsTimeout(s *scenario.Scenario) time.Duration {
	if !scenario.HasPrograms(s) {
		return 0
	}
	return serverPatience + clientTimeout(s)
}

func clientTimeout(s *scenario.Scenario) time.Duration {
	return cmp.Or(s.Programs.Timeout, scenario.DefaultClientTimeout)
}

// performPrograms starts the user's server, and times their client.
func (m *measurement) performPrograms(ctx context.Context) error {
	user, err := program.Invoker()
	if err != nil {
		return err
	}
	began := time.Now()
	if err := cmp.Or(openToPrograms(m.link.Sender), openToPrograms(m.link.Receiver), makeDefault(m.link.Sender, m.cc.name())); err != nil {
		return err
	}
	host := strings.TrimSuffix(netip.AddrPortFrom(emulator.SenderAddr(m.IPv6), 0).String(), ":0")
	variables := []string{"SSCTL_SERVER=" + host, "SSCTL_CC=" + m.cc.label}
	server, err := program.Start(m.link.Sender, m.Programs.Server, user, variables...)
	if err != nil {
		return fmt.Errorf("start the server: %w", err)
	}
	defer server.Stop()
	port, err := server.AwaitListener(ctx, m.link.Sender, serverPatience)
	if err != nil {
		return server.Explain(err)
	}

	var wire wireCounter
	if err := m.link.Change(func(path *emulator.Path) { wire.attach(path); postpone(path, time.Since(began)) }); err != nil {
		return err
	}
	m.link.ResetStats()
	client, err := program.Start(m.link.Receiver, m.Programs.Client, user, append(variables, fmt.Sprint("SSCTL_PORT=", port))...)
	if err != nil {
		return fmt.Errorf("start the client: %w", err)
	}
	defer client.Stop()
	select {
	case <-client.Exited():
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(clientTimeout(m.Scenario)):
		return client.Explain(fmt.Errorf("the client did not end within %s under %s on %s; make it end by itself, or raise --client-timeout",
			units.Duration(clientTimeout(m.Scenario)), m.cc.label, m.Name))
	}
	sent := wire.totals()
	if err := m.programsFailure(server, client, sent, fmt.Sprintf("%s:%d", host, port)); err != nil {
		return err
	}
	return cmp.Or(m.noteOthers(), m.notePrograms(client.Took(), sent))
}

func (m *measurement) programsFailure(server, client *program.Process, sent wireTotals, address string) error {
	hint := ""
	if sent.connections == 0 {
		hint = fmt.Sprintf("; it never connected to the server, which is at $SSCTL_SERVER:$SSCTL_PORT (%s)", address)
	}
	switch failure := client.Failure(); {
	case failure != nil && server.Failure() != nil:
		return server.Explain(fmt.Errorf("the server failed while the client ran: %w", server.Failure()))
	case failure != nil:
		return client.Explain(fmt.Errorf("the client failed under %s on %s: %w%s", m.cc.label, m.Name, failure, hint))
	case sent.bytes == 0:
		return client.Explain(fmt.Errorf("the client ended without any data from the server%s", hint))
	}
	return nil
}

func (m *measurement) notePrograms(took time.Duration, sent wireTotals) error {
	stats, err := m.link.Stats()
	if err != nil {
		return err
	}
	run := &m.run
	run.Seconds = took.Seconds()
	run.LimitRatio = run.Seconds / scenario.ExchangeLimit(m.Scenario, sent.firstSYN, sent.bytes).Seconds()
	run.RetransmittedBytes, run.RetransmittedSegments = sent.resentBytes, sent.resentSegments
	run.PeakQueueSeconds = stats.PeakQueueDelay.Seconds()
	run.Exchange = &outcome.Exchange{Connections: sent.connections, Bytes: sent.bytes}
	if !stats.LastData.IsZero() {
		run.Exchange.Seconds = (stats.LastData.Sub(m.link.Started()) - sent.firstSYN).Seconds()
	}
	run.LatenessSeconds = stats.Lateness.Seconds()
	run.Disturbed = lag{inStartUp: stats.Lateness}.disturbs(&m.Path, took) || stats.Spilled > 0
	return nil
}

// postpone keeps the time that it took to prepare the run, or to start the server, out of the path's schedule. Traces just loop on.
func postpone(path *emulator.Path, by time.Duration) {
	path.Steps, path.Cross = slices.Clone(path.Steps), slices.Clone(path.Cross)
	for i := range path.Cross {
		path.Cross[i].At += by
	}
	if path.StepPeriod == 0 {
		for i := range path.Steps {
			path.Steps[i].At += by
		}
	}
}

// openToPrograms gives ordinary programs their loopback device, and lets a user's server listen on port 443.
func openToPrograms(ns *emulator.Namespace) error {
	return errors.Join(ns.Sysctl("net.ipv4.ip_unprivileged_port_start", "0"), ns.Do(func() error {
		return netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}})
	}))
}

// makeDefault gives a congestion control to the namespace's new connections. The kernel takes for a namespace's
// default only those that the host allows to every user, so the others go on the routes.
func makeDefault(ns *emulator.Namespace, cc string) error {
	if err := ns.Sysctl("net.ipv4.tcp_congestion_control", cc); !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return onDevice(ns, func(device netlink.Link) error {
		routes, err := netlink.RouteList(device, netlink.FAMILY_ALL)
		for _, route := range routes {
			route.Congctl = cc
			err = errors.Join(err, netlink.RouteReplace(&route))
		}
		return err
	})
}
