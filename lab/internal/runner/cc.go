package runner

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/cilium/ebpf"

	"ssctl/bpf"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/text/invalid"
	"ssctl/internal/text/suggest"
	"ssctl/lab/emulator"
	"ssctl/lab/internal/scenario"
	"ssctl/loader"
)

// congestionControl is one congestion control of a comparison.
type congestionControl struct {
	label  string // as the user wrote it
	base   string // the same without parameters
	tuning tuning
	oracle bool

	// These are set for ssctl's algorithms, and all but the first only between open and close.
	register     registrar
	inPlace      bool
	registration *loader.Registration
	states       *ebpf.Map
	decoder      *bpf.Decoder
	listener     *listener // not in place, where the one listener that there can be is left to "ssctl trace"
}

type registrar func() (*loader.Registration, error)

const (
	// oracle is told the link's rate and paces at it. It is Reno, from a window that no path fills.
	oracle       = "oracle"
	oracleWindow = 100_000
)

// controls only serve to measure the others against.
var controls = []string{"classic", "hystart"}

// DefaultCCs returns the kernel's cubic and bbr if it has them, and ssctl's algorithms but for its controls.
func DefaultCCs() []string {
	ccs := slices.DeleteFunc([]string{"cubic", "bbr"}, func(name string) bool { return !kernelHas(name) })
	for _, algorithm := range bpf.Algorithms() {
		if !slices.Contains(controls, algorithm.Name) {
			ccs = append(ccs, algorithm.Name)
		}
	}
	return ccs
}

// CCNames returns ssctl's algorithms and the congestion controls that the kernel has registered.
func CCNames() []string {
	// Without the list, the names are only a poorer hint.
	text, _ := os.ReadFile("/proc/sys/net/ipv4/tcp_available_congestion_control")
	names := append(strings.Fields(string(text)), oracle)
	for _, algorithm := range bpf.Algorithms() {
		names = append(names, algorithm.Name)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// kernelHas also loads a module such as BBR's.
func kernelHas(name string) bool {
	if !scenario.LegalName.MatchString(name) {
		return false
	}
	exists, err := tcpcc.Exists(name)
	return exists || err != nil // on an error the run will fail too, and say why
}

func (p *Plan) ccs() ([]*congestionControl, error) {
	specs := p.CCs
	if len(specs) == 0 {
		specs = DefaultCCs()
	}
	variants, err := scenario.Variants(specs)
	if err != nil {
		return nil, err
	}
	ccs := make([]*congestionControl, len(variants))
	for i, v := range variants {
		ccs[i] = &congestionControl{label: v.String(), base: v.Name}
		if v.String() == oracle && !kernelHas(oracle) {
			ccs[i].base, ccs[i].oracle, ccs[i].tuning = "reno", true, tuning{initCwnd: oracleWindow, slowStartAfterIdle: "0"}
			continue
		}
		if ccs[i].tuning, v.Assignments, err = cutTuning(v.Assignments); err != nil {
			return nil, err
		}
		if ccs[i].register, err = p.resolve(v, &ccs[i].inPlace); err != nil {
			return nil, err
		}
	}
	return ccs, nil
}

// resolve returns nil for a congestion control that sockets select as it is, and that has no events.
func (p *Plan) resolve(v scenario.Variant, inPlace *bool) (registrar, error) {
	algorithm, loaded, err := findAlgorithm(v.Name, p.BPFFS)
	switch {
	case err != nil:
		return nil, err
	case loaded != nil && p.InPlace && len(v.Assignments) == 0:
		*inPlace = true
		return func() (*loader.Registration, error) { return loader.Host{BPFFS: p.BPFFS}.Open(v.Name) }, nil
	case algorithm != nil:
		values, err := algorithm.Assign(loaded, v.Assignments...)
		if err == nil {
			err = loader.CheckBBR(algorithm, nil, values)
		}
		return func() (*loader.Registration, error) { return loader.LoadPrivate(algorithm, values) }, err
	case v.Name == oracle && !kernelHas(oracle):
		return nil, invalid.Errorf("the oracle takes no parameters")
	case !kernelHas(v.Name):
		return nil, invalid.Errorf("unknown congestion control %q; %s", v.Name, suggest.Hint(v.Name, CCNames()))
	case len(v.Assignments) > 0:
		return nil, invalid.Errorf("%s takes no parameters here but initcwnd and slow_start_after_idle, since it is not this ssctl's code; 'ssctl list' shows the algorithms that take more", v.Name)
	}
	return nil, nil
}

// findAlgorithm returns the code behind a congestion control, or nil if it is not in this binary, and
// its parameters if it is loaded. A loaded one comes first, since that is what a socket would get.
func findAlgorithm(name, bpffs string) (algorithm *bpf.Algorithm, loaded bpf.Values, err error) {
	host := loader.Host{BPFFS: bpffs}
	// Nothing is loaded in a file system that is missing, and a user who may not read it cannot measure.
	if names, _ := host.Names(); bpffs == "" || !slices.Contains(names, name) {
		algorithm, _ = bpf.Find(name)
		return algorithm, nil, nil
	}
	registration, err := host.Open(name)
	if err != nil && kernelHas(name) {
		return nil, nil, nil // sockets can select what another release has pinned
	} else if err != nil {
		return nil, nil, err
	}
	defer registration.Close()
	// A copy of another build would pass this binary's code off as that build's.
	if !registration.Outdated {
		algorithm, _ = bpf.Find(registration.Algorithm)
	}
	if algorithm != nil {
		loaded, err = registration.Values()
	}
	return algorithm, loaded, err
}

func checkScenario(s *scenario.Scenario) error {
	if name := cmp.Or(s.RivalCC, "cubic"); s.Rivals > 0 && !kernelHas(name) {
		return invalid.Errorf("path %q: the kernel has no congestion control %q for the rivals; load it, or set rival_cc to reno", s.Name, name)
	}
	return s.Check()
}

func (c *congestionControl) open() (err error) {
	if c.register == nil {
		return nil
	}
	if c.registration, err = c.register(); err == nil {
		c.states, c.decoder, err = c.registration.Flows()
	}
	if err == nil && !c.inPlace {
		c.listener, err = listenTo(c.registration)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", c.label, errors.Join(err, c.close()))
	}
	return nil
}

func (c *congestionControl) close() (err error) {
	if c.listener != nil {
		err = c.listener.close()
	}
	if c.registration != nil {
		err = errors.Join(err, c.registration.Close())
	}
	c.listener, c.registration = nil, nil
	return err
}

// name is what a socket selects.
func (c *congestionControl) name() string {
	if c.registration != nil {
		return c.registration.Name
	}
	return c.base
}

// stateOf returns what the algorithm keeps of a connection. That is nothing until the flow uses its window.
func (c *congestionControl) stateOf(conn *emulator.Conn) (state bpf.Report) {
	if c.registration == nil {
		return state
	}
	_ = control(conn.Sender, func(fd int) error {
		value, err := c.states.LookupBytes(int32(fd))
		if value != nil {
			state, err = c.decoder.DecodeFlow(value)
		}
		return err
	})
	return state
}
