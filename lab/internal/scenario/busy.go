package scenario

import (
	"cmp"
	"slices"
	"time"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
	"ssctl/lab/emulator"
)

// Busy makes a scenario one of the clients that visit a server at once.
type Busy struct {
	Addresses string // OwnPrefixes or OneAddress; the scenario stands alone if empty
	Uplink    int64  // if set, the rate of a link that all of them share
}

// How a busy server sees its clients.
const (
	OwnPrefixes = "prefixes"
	OneAddress  = "one-address"
)

const (
	mostClients  = 250
	uplinkBuffer = 40 * time.Millisecond
)

func parseAddresses(text string) (string, error) {
	if text != OwnPrefixes && text != OneAddress {
		return "", invalid.Errorf("%q is neither %s nor %s", text, OwnPrefixes, OneAddress)
	}
	return text, nil
}

// joinBusy puts one busy server in the place of the scenarios that are its clients.
func joinBusy(scenarios []Scenario) ([]Scenario, error) {
	alone := func(s Scenario) bool { return s.Busy.Addresses == "" }
	clients := slices.DeleteFunc(slices.Clone(scenarios), alone)
	if len(clients) == 0 {
		return scenarios, nil
	}
	first := clients[0]
	byRTT := slices.SortedFunc(slices.Values(clients), func(a, b Scenario) int { return cmp.Compare(a.Path.RTT, b.Path.RTT) })
	rate := cmp.Or(first.Busy.Uplink, mostRate)
	server := Scenario{
		Name: "busy server", Clients: clients, Busy: first.Busy, Traffic: first.Traffic, IPv6: first.IPv6, StockBuffers: first.StockBuffers,
		// The median RTT delays nothing. It says how late the emulator may be.
		Path: emulator.Path{Rate: rate, RTT: byRTT[len(clients)/2].Path.RTT, Buffer: int64(float64(rate) / 8 * uplinkBuffer.Seconds()), MTU: first.Path.MTU},
	}
	return append(slices.DeleteFunc(scenarios, func(s Scenario) bool { return !alone(s) }), server), server.Check()
}

func (s *Scenario) checkBusy() error {
	switch {
	case s.Busy.Addresses == "" && s.Busy.Uplink > 0:
		return invalid.Errorf("path %q: an uplink is a busy server's; set busy too, such as %s", s.Name, OwnPrefixes)
	case s.Busy.Addresses != "" && (!HasTraffic(s) || s.Rivals > 0 || s.Repeat):
		return invalid.Errorf("path %q: a busy server's client makes visits; set traffic, such as web, and leave out rivals and repeat", s.Name)
	case len(s.Clients) > mostClients:
		return invalid.Errorf("%d clients are more than a busy server's limit of %d; choose fewer paths", len(s.Clients), mostClients)
	}
	for _, c := range s.Clients {
		if c.Busy != s.Busy || c.IPv6 != s.IPv6 || c.StockBuffers != s.StockBuffers || c.Path.MTU != s.Path.MTU {
			return invalid.Errorf("path %q: a busy server has one busy, uplink, ipv6, mtu and socket_buffers; give all of its clients the same", c.Name)
		}
	}
	return nil
}

// ForRun returns a copy that a run may change, in which each of a busy server's clients has its own luck and its branch.
func ForRun(s *Scenario) *Scenario {
	run := *s
	run.Clients = slices.Clone(s.Clients)
	for i := range run.Clients {
		run.Clients[i].Path.Seed = s.Path.Seed + uint64(i)<<32
		run.Path.Branches = append(run.Path.Branches, run.Clients[i].Path)
	}
	return &run
}

func (p *phrases) describeBusy(s *Scenario) {
	p.add("%d clients at once, each on its own path", len(s.Clients))
	p.addIf(s.Busy.Addresses == OneAddress, "behind one address")
	p.addIf(s.Busy.Uplink > 0, "through an uplink of %s", units.Rate(s.Busy.Uplink))
	p.add("%s", &s.Traffic)
}
