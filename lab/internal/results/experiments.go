package main

import (
	"fmt"
	"slices"
	"strings"
)

// experiment is one command. Its name starts with that of its section.
type experiment struct {
	name  string
	ccs   []string
	runs  int
	flags string // split at spaces; a _ within a word stands for one
	// make, if set, takes the place of the plain command.
	make func(*sheet, experiment) (outcome, error)
}

// The congestion controls. Where glide stands, -candidate can put another.
const (
	cubic, bbr, oracle = "cubic", "bbr", "oracle"
	glide              = "glide"
	thenBBR            = glide + ":avoidance=bbr"
	resuming           = ":resume=on"
	draft01            = "hystartpp:mode=lss:low_cwnd=16"

	// The peers as operators tune them.
	tunedCubic     = "cubic:initcwnd=32"
	tunedIdleCubic = tunedCubic + ":slow_start_after_idle=off"
	tunedBBR       = "bbr:initcwnd=32"
)

var (
	peers     = ccs{cubic, bbr}
	allPeers  = ccs{cubic, tunedCubic, tunedIdleCubic, bbr, tunedBBR}
	standards = ccs{"hystartpp", "search", "rapidstart"}
	ours      = standards.after(glide)
	usual     = ccs{cubic, bbr, glide}
)

type ccs []string

func (c ccs) and(more ...string) ccs    { return slices.Concat(c, more) }
func (c ccs) after(first ...string) ccs { return slices.Concat(first, c) }

func (c ccs) with(parameters string) (each ccs) {
	for _, cc := range c {
		each = append(each, cc+parameters)
	}
	return each
}

// pathsIn returns the flag for one of this program's path files.
func pathsIn(name string) string { return "--path lab/internal/results/paths/" + name + ".yaml" }

const (
	busy        = "--path measured:40 --traffic web --busy "
	routes      = "--rate 20mbit,50mbit --rtt 40ms --size 55kB,300kB"
	twoMegabyte = "--rate 100mbit --rtt 100ms --size 2MB --socket-buffers "
	deep        = " --buffer 4bdp,6bdp,8bdp,10bdp"
)

var experiments = []experiment{
	{"web", allPeers.and(ours...).and(oracle), 1, "--path measured:100 --traffic web", nil},
	{"traffic video", allPeers.and(glide), 1, "--path measured:20 --traffic video", nil},
	{"traffic pages", allPeers.and(glide), 1, "--path measured:20 --traffic pages", nil},
	{"traffic api", allPeers.and(glide), 1, "--path measured:20 --traffic api", nil},
	{"traffic pauses", allPeers.and(glide), 1, pathsIn("pauses"), nil},
	{"browser", ccs{cubic, tunedCubic, bbr, "hystartpp", glide}, 3, "--rate 30mbit --rtt 35ms;--rate 100mbit --rtt 70ms", (*sheet).runBrowser},
	{"core", peers.and(algorithms()...), 3, "--path core", nil},
	{"busy prefixes", ccs{cubic, tunedCubic, bbr, glide}, 1, busy + "prefixes", nil},
	{"busy one address", ccs{cubic, tunedCubic, bbr, glide}, 1, busy + "one-address", nil},
	{"busy one uplink", ccs{cubic, tunedCubic, bbr, glide}, 1, busy + "prefixes --uplink 100mbit", nil},
	{"fast", ccs{tunedCubic, bbr, glide, oracle}, 1, "--path fast", (*sheet).runInVirtualTime},

	{"cases", usual.and(thenBBR), 11, "--path senders,receivers,radios,middleboxes", nil},
	{"cases found", usual.and(thenBBR), 3, "--path found", nil},
	{"cases standard", standards.after(cubic), 5, "--path policer-100kB,policer-300kB,late-flow-window", nil},
	{"c4", usual.and(thenBBR), 3, "--path c4", nil},
	{"hunt glide", ccs{cubic, glide}, 0, "--hunt 500", (*sheet).runHunt},
	{"hunt then BBR", ccs{bbr, thenBBR}, 0, "--hunt 500", (*sheet).runHunt},
	{"controls cubic", ccs{cubic, cubic}, 0, "--hunt 300", (*sheet).runHunt},
	{"controls hystartpp", ccs{"classic", "hystartpp"}, 0, "--hunt 100", (*sheet).runHunt},
	{"controls search", ccs{"classic", "search"}, 0, "--hunt 100", (*sheet).runHunt},
	{"controls rapidstart", ccs{"classic", "rapidstart"}, 0, "--hunt 100", (*sheet).runHunt},
	{"weak", ccs{cubic, tunedCubic, bbr, glide}, 3, pathsIn("weak"), nil},
	{"rivals", usual, 5, pathsIn("rivals"), nil},
	{"hard", peers.and(ours...), 5, "--path hard,datacentre", nil},
	{"hard eight flows", peers.and(ours...), 3, "--path clean --flows 8", nil},
	{"traces", peers.and(ours...), 3, "", (*sheet).runTraces},
	{"avoidance lossy", ccs{cubic, glide, bbr, thenBBR}, 3, "--path clean --loss 1% --size 2MB", nil},
	{"avoidance bulk", ccs{bbr, thenBBR}, 3, pathsIn("long") + ",core,hard", nil},
	{"avoidance web", ccs{bbr, thenBBR}, 1, "--path measured:100 --traffic web", nil},
	{"avoidance rival", ccs{bbr, thenBBR}, 5, "--path rival", nil},
	{"verdicts", ours, 2, pathsIn("lossy") + ",core,hard,senders,receivers,radios,middleboxes", nil},

	{"faults small", ccs{cubic}.and(algorithms()...), 3, pathsIn("small"), nil},
	{"faults initcwnd 40", ours.after(cubic).with(":initcwnd=40"), 3, routes, nil},
	{"faults initcwnd 100", ours.after(cubic).with(":initcwnd=100"), 3, routes, nil},
	{"faults awkward", peers.and(ours...), 3, pathsIn("awkward"), nil},
	{"faults noise", ccs{bbr, glide}, 10, "--path clean --noise 10ms", nil},

	{"rfc9406", ccs{"classic", "hystartpp", "hystart", cubic}, 1, "--rate 100mbit --buffer 1bdp --rtt 25ms,50ms,100ms,200ms --size 30MB", nil},
	{"ietf111 spike", ccs{"classic", draft01, "hystartpp"}, 1, "--path spike --size 50MB", nil},
	{"ietf111 jitter", ccs{"classic", draft01, "hystartpp:css_rounds=1/2/3/5/8"}, 3, "--rate 100mbit --rtt 50ms --size 12MB --noise 5ms --swing 20ms_at_3Hz", nil},
	// These transfers outlast SEARCH's slow start.
	{"search geo", ccs{"search"}, 4, "--path geo --size 60MB" + deep, nil},
	{"search leo", ccs{"search"}, 4, "--path leo --size 15MB" + deep, nil},
	{"search lte", ccs{"search"}, 4, "--path lte --size 8MB" + deep, nil},
	{"search clean", ccs{"search"}, 1, "--rate 100mbit --rtt 10ms,50ms,100ms,200ms,360ms --size 20MB", nil},
	{"search against others", peers.and("classic", "search"), 1, "--path geo --size 60MB --buffer 10bdp", nil},
	{"rapidstart large", peers.and("rapidstart"), 3, twoMegabyte + "large", nil},
	{"rapidstart stock", peers.and("rapidstart"), 3, twoMegabyte + "stock", nil},
	{"rapidstart recovery", ccs{"rapidstart"}, 3, "--path clean --buffer 0.25bdp,1bdp,4bdp --size 25MB", nil},
	{"resume same", ours.with(resuming), 1, "--path geo --repeat", nil},
	{"resume slower", ours.with(resuming), 1, "--path geo --repeat-rate 5mbit --repeat-buffer 2bdp", nil},
	{"resume core", ccs{glide + resuming}, 1, "--path core --repeat", nil},
	{"load", algorithms(), 5, "", (*sheet).runLoads},
}

func sectionOf(name string) string { return strings.Fields(name)[0] }

func (s section) experiments() []experiment {
	return slices.DeleteFunc(slices.Clone(experiments), func(e experiment) bool { return sectionOf(e.name) != s.name })
}

func (s *sheet) runExperiments() (err error) {
	s.outcomes = map[string]outcome{}
	for _, e := range s.experiments() {
		if e.make == nil {
			e.make = (*sheet).runPlain
		}
		if s.outcomes[e.name], err = e.make(s, e); err != nil {
			return fmt.Errorf("%s: %w", e.name, err)
		}
	}
	return nil
}

// of returns the outcome of the section's experiment with this second name, or of its first.
func (s *sheet) of(name string) outcome { return s.outcomes[strings.TrimSpace(s.name+" "+name)] }
