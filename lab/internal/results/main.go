// Command results measures what docs/results.md, the README's tables and the plots in docs/img show, and writes
// it between their markers. It prints how the project's own goals fared, and fails if a figure is worse than the
// accepted one. It runs from the project's root, as "make bench".
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"ssctl/internal/text/suggest"
)

// section is a part of the results page that can be measured on its own. One without a title has only goals.
type section struct {
	name, title string
	write       func(*sheet) error // from the outcomes of its experiments
}

var sections = []section{
	{"web", "Web traffic", writeWeb},
	{"traffic", "Video, pages and APIs", writeOtherTraffic},
	{"browser", "A real browser", writeBrowser},
	{"busy", "A busy server", writeBusy},
	{"core", "Core set", writeCore},
	{"fast", "Fast links", gridOf("Path, size", timeCell)},
	{"cases", "Cases that mislead", writeCases},
	{"c4", "C4's cases", writeC4},
	{"hunt", "Hunts", writeHunts},
	{"controls", "Hunts against the controls", writeHunts},
	{"weak", "Weak paths", gridOf("Path", timeCell)},
	{"rivals", "Beside other flows", gridOf("Running flow, queue", rateKept)},
	{"hard", "Hard set", writeHard},
	{"traces", "Measured traces", gridOf("Trace", score)},
	{"avoidance", "Handing over to BBR", writeAvoidance},
	{"verdicts", "Verdicts", writeVerdicts},
	{"faults", "", nil},
	{"rfc9406", "RFC 9406", writeRFC9406},
	{"ietf111", "IETF 111", writeIETF111},
	{"search", "SEARCH", writeSearch},
	{"rapidstart", "Rapid Start", writeRapidStart},
	{"resume", "Careful Resume", writeResume},
	{"load", "Loading", writeLoads},
	{"plots", "Plots", drawPlots},
}

type options struct {
	ssctl, root, traces, only string
	candidate                 string // the algorithm that is held to the goals of a general start-up
	quick, accept             bool
	cases                     int // of each hunt, if not its usual number
}

func main() {
	var o options
	flag.StringVar(&o.ssctl, "ssctl", "bin/ssctl", "the `PROGRAM` to measure")
	flag.StringVar(&o.root, "root", ".", "the `DIR` that holds README.md and docs")
	flag.StringVar(&o.traces, "traces", "", "a `DIR` of NAME.mahi files, each with or without a NAME.delay-ms")
	flag.StringVar(&o.only, "only", "", "measure these `SECTIONS`, separated by commas, and keep the others")
	flag.StringVar(&o.candidate, "candidate", "glide", "hold this `ALGORITHM` to the goals of a start-up for any path")
	flag.BoolVar(&o.quick, "quick", false, "make one run of everything, on few drawn paths and with a seed for tuning; write and check nothing")
	flag.BoolVar(&o.accept, "accept", false, "keep this run's figures as those that later ones are held to")
	flag.IntVar(&o.cases, "cases", 0, "draw `N` cases in each hunt")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := o.run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "results:", err)
		os.Exit(1)
	}
}

func (o *options) run(ctx context.Context) error {
	chosen, err := o.choose()
	if err != nil {
		return err
	}
	if err := o.check(chosen); err != nil {
		return err
	}
	// The pages are written after each section, and a failure ends only its own, so that little is lost.
	var measured []*sheet
	var failures []error
	for _, one := range chosen {
		began := time.Now()
		s := &sheet{options: o, ctx: ctx, section: one}
		err := s.measure()
		if measured = append(measured, s); err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", one.name, err))
		}
		if ctx.Err() != nil {
			break
		}
		fmt.Fprintf(os.Stderr, "%s took %s, with %d of %d runs disturbed\n", one.name, time.Since(began).Round(time.Second), s.disturbed, s.runs)
	}
	fmt.Print(goalsText(measured))
	return errors.Join(failures...)
}

func (s *sheet) measure() error {
	if err := s.runExperiments(); err != nil {
		return err
	}
	if s.judge(goals); s.write != nil {
		if err := s.write(s); err != nil {
			return err
		}
	}
	if s.quick {
		fmt.Print(s.text.String())
		return nil
	}
	if err := s.publish(); err != nil {
		return err
	}
	switch worse, err := s.keep(); {
	case worse == nil:
		return err
	case s.accept:
		fmt.Println(worse)
		return err
	default:
		return fmt.Errorf("these are not the accepted figures; mend the code, or run again with ACCEPT=1\n%w", worse)
	}
}

func (o *options) choose() ([]section, error) {
	if o.only == "" {
		return slices.DeleteFunc(slices.Clone(sections), func(s section) bool { return s.name == "traces" && o.traces == "" }), nil
	}
	var names []string
	for _, s := range sections {
		names = append(names, s.name)
	}
	var chosen []section
	for name := range strings.SplitSeq(o.only, ",") {
		i := slices.Index(names, name)
		if i < 0 {
			return nil, fmt.Errorf("unknown section %q; %s", name, suggest.Hint(name, names))
		}
		chosen = append(chosen, sections[i])
	}
	return chosen, nil
}

// check refuses now what would fail after minutes of measuring.
func (o *options) check(chosen []section) (err error) {
	if !slices.Contains(algorithms(), o.candidate) {
		return fmt.Errorf("unknown algorithm %q; %s", o.candidate, suggest.Hint(o.candidate, algorithms()))
	}
	if o.quick && o.accept {
		return errors.New("a quick run's figures cannot be accepted; leave out one of the two")
	}
	for _, one := range chosen {
		switch one.name {
		case "web":
			_, err = readBlock(o.path(readme), trafficBlock)
		case "core":
			_, err = readBlock(o.path(readme), headlineBlock)
		case "browser":
			err = findBrowserPrograms()
		case "traces":
			_, err = findTraces(o.traces)
		}
		if err != nil {
			return err
		}
		if _, err := readBlock(o.path(resultsPage), one.name); err != nil && one.title != "" {
			return err
		}
	}
	return nil
}
