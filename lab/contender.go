package lab

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/invalid"
	"ssctl/internal/suggest"
)

// contender is one congestion control of a comparison.
type contender struct {
	label string

	// These are set for ssctl's algorithms, the last only between open and close.
	algorithm *bpf.Algorithm
	values    bpf.Values
	private   *private
}

// controls only serve to measure the others against.
var controls = []string{"classic", "hystart"}

func defaultCCs() []string {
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
	names := strings.Fields(string(text))
	for _, algorithm := range bpf.Algorithms() {
		names = append(names, algorithm.Name)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// kernelHas asks by selecting the name, which also loads a module such as BBR's.
func kernelHas(name string) bool {
	if !legalName.MatchString(name) {
		return false
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return true // the run will fail too, and say why
	}
	defer unix.Close(fd)
	return !errors.Is(unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, name), unix.ENOENT)
}

func resolveAll(specs []string, bpffs string) ([]*contender, error) {
	if len(specs) == 0 {
		specs = defaultCCs()
	}
	variants, err := expand(specs)
	if err != nil {
		return nil, err
	}
	contenders := make([]*contender, len(variants))
	for i, v := range variants {
		if contenders[i], err = resolve(v, bpffs); err != nil {
			return nil, err
		}
	}
	return contenders, nil
}

func resolve(v variant, bpffs string) (*contender, error) {
	algorithm, base, err := findAlgorithm(v.name, bpffs)
	switch {
	case err != nil:
		return nil, err
	case algorithm != nil:
		values, err := algorithm.Assign(base, v.assignments...)
		return &contender{label: v.String(), algorithm: algorithm, values: values}, err
	case !kernelHas(v.name):
		return nil, invalid.Errorf("unknown congestion control %q; %s", v.name, suggest.Hint(v.name, CCNames()))
	case len(v.assignments) > 0:
		return nil, invalid.Errorf("%s is the kernel's own and takes no parameters here; 'ssctl list' shows the algorithms that do", v.name)
	}
	return &contender{label: v.name}, nil
}

func checkRival(s *Scenario) error {
	if name := cmp.Or(s.RivalCC, "cubic"); s.Rivals > 0 && !kernelHas(name) {
		return invalid.Errorf("path %q: the kernel has no congestion control %q for the rivals; load it, or set rival_cc to reno", s.Name, name)
	}
	return nil
}

func (c *contender) open() (err error) {
	if c.algorithm == nil {
		return nil
	}
	if c.private, err = loadPrivate(c.algorithm, c.values); err != nil {
		return fmt.Errorf("%s: %w", c.label, err)
	}
	return nil
}

func (c *contender) close() error {
	if c.private == nil {
		return nil
	}
	return c.private.close()
}

// name is what a socket selects.
func (c *contender) name() string {
	if c.private != nil {
		return c.private.registration.Name
	}
	return c.label
}
