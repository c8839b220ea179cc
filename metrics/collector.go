package metrics

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"ssctl/bpf"
	"ssctl/internal/linux/tcpcc"
	"ssctl/internal/version"
	"ssctl/loader"
)

type collector struct {
	host       loader.Host
	complaints complaints
	armLimit   uint

	catalogue
	counts                                      countMetrics
	policy                                      policyMetrics
	build, defaultName, readable                *metric
	info, registered, isDefault, outdated, reno *metric
	missing, evicted, room                      *metric
	parameter, choice                           *metric
}

// NewCollector exports the counters, parameters and state of everything that is loaded at the time
// of a scrape, this process's private loads included. It keeps nothing open in between, and looks at
// no socket. It needs no capability, only the right to read the pins.
// What it cannot read is reported to host.Notify.
func NewCollector(host loader.Host) prometheus.Collector {
	return NewCollectorOfArms(host, DefaultArmLimit)
}

// NewCollectorOfArms is [NewCollector] with another limit on the arms of trials that get all their
// hundreds of series. The trials beyond it get only the dozen that the alerts need.
func NewCollectorOfArms(host loader.Host, limit uint) prometheus.Collector {
	c := newCollector(host)
	c.armLimit = limit
	return c
}

func newCollector(host loader.Host) *collector {
	c := &collector{host: host, complaints: complaints{notify: host.Notify}}
	c.counts = newCountMetrics(&c.catalogue, "", "cc", "algorithm")
	c.evicted = c.add(counter, "prefixes_evicted_total", "Records of prefixes that had to make room for others.", "cc", "algorithm")
	c.room = c.add(gauge, "prefixes_max", "The number of prefixes that an algorithm that learns can keep records of.", "cc", "algorithm")
	c.parameter = c.add(gauge, "parameter", "A parameter's value: seconds for a time, 1 for on, 0 for off, auto or unlimited.", "cc", "algorithm", "key")
	c.choice = c.add(gauge, "parameter_choice", "1 for the word that a parameter is set to.", "cc", "algorithm", "key", "value")
	c.info = c.add(gauge, "cc_info", "1 for each loaded congestion control, with its code's build and the version that loaded it.", "cc", "algorithm", "build", "version")
	c.registered = c.add(gauge, "registered", "Whether sockets can select the congestion control.", "cc", "algorithm")
	c.isDefault = c.add(gauge, "default", "Whether the congestion control is the default in the exporter's network namespace.", "cc", "algorithm")
	c.outdated = c.add(gauge, "outdated", "Whether the loaded code differs from the exporter's build of it.", "cc", "algorithm")
	c.reno = c.add(gauge, "reno_fallback", "Whether flows go on as Reno because the kernel offers no CUBIC.", "cc", "algorithm")
	c.missing = c.add(gauge, "kernel_feature_missing", "Whether the congestion control has to do without a feature: "+featureNames()+". 'ssctl status' says what is lost.", "cc", "algorithm", "feature")
	c.readable = c.add(gauge, "readable", "Whether the exporter could read all of the congestion control's state. If not, its log says why.", "cc")
	c.defaultName = c.add(gauge, "default_info", "1 for the default in the exporter's network namespace, ssctl's or not.", "cc")
	c.build = c.add(gauge, "build_info", "1, with the exporter's version.", "version", "goversion")
	c.policy = newPolicyMetrics(&c.catalogue)
	return c
}

func featureNames() string {
	var names []string
	for _, lack := range loader.Lacks() {
		names = append(names, lack.Feature)
	}
	return strings.Join(names, ", ")
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	s := sink{out: out}
	s.with(version.String(), runtime.Version()).send(c.build, 1)
	names, err := c.host.AllNames()
	if err != nil { // Success would look as if nothing were loaded.
		out <- prometheus.NewInvalidMetric(c.readable.desc, err)
		return
	}
	var errs []error
	defaultName, err := tcpcc.Default()
	if err == nil {
		s.with(defaultName).send(c.defaultName, 1)
	} else {
		errs = append(errs, fmt.Errorf("cannot tell which congestion control is the default: %w", err))
	}
	room := c.armLimit
	for _, name := range names {
		err := c.collectCC(s, name, defaultName, &room)
		if errors.Is(err, loader.ErrNotLoaded) {
			continue
		}
		s.with(name).sendBool(c.readable, err == nil)
		if err != nil {
			errs = append(errs, fmt.Errorf("cannot read %s: %w", name, err))
		}
	}
	c.complaints.update(errs)
}

func (c *collector) collectCC(root sink, name, defaultName string, room *uint) error {
	r, err := c.host.Open(name)
	if err != nil {
		return err
	}
	defer r.Close()
	s := root.with(r.Name, r.Algorithm)
	s.with(r.Build, r.Version).send(c.info, 1)
	s.sendBool(c.outdated, r.Outdated)
	s.sendBool(c.reno, r.Reno)
	lacks := r.Lacks()
	for _, lack := range loader.Lacks() {
		s.with(lack.Feature).sendBool(c.missing, slices.Contains(lacks, lack))
	}
	if defaultName != "" {
		s.sendBool(c.isDefault, name == defaultName)
	}
	if err = c.collectRegistered(s, name); r.Algorithm == bpf.PolicyKind {
		err = errors.Join(err, c.collectPolicy(root, name, room))
	} else {
		err = errors.Join(err, c.collectCounts(s, r), c.collectParameters(s, r))
	}
	if err != nil && r.Superseded() {
		return nil // A writer took the pins away meanwhile, and the next scrape sees the outcome.
	}
	return err
}

func (c *collector) collectRegistered(s sink, name string) error {
	registered, err := tcpcc.Exists(name)
	if err == nil {
		s.sendBool(c.registered, registered)
	}
	return err
}

func (c *collector) collectPolicy(s sink, name string, room *uint) error {
	policy, err := c.host.Policy(name)
	if err == nil {
		c.policy.send(s, policy, room)
	}
	return err
}

func (c *collector) collectCounts(s sink, r *loader.Registration) error {
	counts, err := r.Counts()
	if err != nil {
		return err
	}
	c.counts.send(s, counts)
	evicted, counted := counts["total.prefixes_evicted"]
	if algorithm, err := bpf.Find(r.Algorithm); err == nil && algorithm.Learns() && counted {
		s.send(c.evicted, float64(evicted))
		s.send(c.room, float64(r.Tables().Size()))
	}
	return nil
}

func (c *collector) collectParameters(s sink, r *loader.Registration) error {
	params, err := r.Params()
	if err != nil {
		return err
	}
	values, err := params.Get()
	if err != nil {
		return err
	}
	for _, p := range params.Definitions() {
		if value := values[p.Key]; p.Kind == bpf.Choice {
			s.with(p.Key, p.Format(value)).send(c.choice, 1)
		} else {
			s.with(p.Key).send(c.parameter, p.Number(value))
		}
	}
	return nil
}
