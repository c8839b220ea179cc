package scenario

import (
	"strings"
	"time"

	"ssctl/internal/text/invalid"
)

// Programs are shell commands that run at the two ends of a path, as the user who ran sudo.
// Path files cannot name them, so that measuring someone else's file runs none of their code.
type Programs struct {
	Server string // it must listen on TCP, and is ended after the client
	// Client is timed. It finds the server's address in $SSCTL_SERVER, and its lowest port in $SSCTL_PORT.
	Client  string
	Timeout time.Duration // for the client; DefaultClientTimeout if zero
}

// DefaultClientTimeout is how long a client may take unless its [Programs] say otherwise.
const DefaultClientTimeout = 2 * time.Minute

// HasPrograms reports whether the user's programs make the scenario's traffic.
func HasPrograms(s *Scenario) bool { return s.Programs != Programs{} }

// ExchangeLimit is the least time in which a client can connect, ask and get so many bytes.
func ExchangeLimit(s *Scenario, at time.Duration, bytes int64) time.Duration {
	return 2*s.Path.RTT + s.Path.SendTime(at, s.onWire(bytes))
}

func (s *Scenario) checkPrograms() error {
	switch p := s.Programs; {
	case !HasPrograms(s):
	case strings.TrimSpace(p.Server) == "" || strings.TrimSpace(p.Client) == "":
		return invalid.Errorf("a server and a client go together; give a command for each")
	case p.Timeout < 0 || p.Timeout > time.Hour:
		return invalid.Errorf("the client's timeout is outside the limits; choose up to an hour")
	case HasTraffic(s) || s.Flows > 1 || s.Requests > 0 || s.Chatter > 0 || s.Repeat:
		return invalid.Errorf("path %q: the programs make their own traffic; leave out traffic, flows, requests, chatter and repeat", s.Name)
	}
	return nil
}
