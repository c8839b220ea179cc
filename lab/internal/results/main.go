// Command results measures what docs/results.md, the README's tables and the plots in docs/img show, and writes
// it between their markers. It prints how the project's own goals fared. It runs from the project's root, as "make bench".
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
	measure     func(*sheet) error
}

var sections = []section{
	{"web", "Web traffic", measureWeb},
	{"traffic", "Video, pages and APIs", measureOtherTraffic},
	{"browser", "A real browser", measureBrowser},
	{"core", "Core set", measureCore},
	{"weak", "Weak paths", measureWeak},
	{"rivals", "Beside other flows", measureRivals},
	{"hard", "Hard set", measureHard},
	{"random", "Random paths", measureRandom},
	{"traces", "Measured traces", measureTraces},
	{"avoidance", "Handing over to BBR", measureAvoidance},
	{"faults", "", checkFaults},
	{"rfc9406", "RFC 9406", measureRFC9406},
	{"ietf111", "IETF 111", measureIETF111},
	{"search", "SEARCH", measureSearch},
	{"rapidstart", "Rapid Start", measureRapidStart},
	{"resume", "Careful Resume", measureResume},
	{"load", "Loading", measureLoad},
	{"plots", "Plots", drawPlots},
}

type options struct {
	ssctl, root, traces, only string
	candidate                 string // the algorithm that is held to the goals of a general start-up
	quick                     bool
}

func main() {
	var o options
	flag.StringVar(&o.ssctl, "ssctl", "bin/ssctl", "the `PROGRAM` to measure")
	flag.StringVar(&o.root, "root", ".", "the `DIR` that holds README.md and docs")
	flag.StringVar(&o.traces, "traces", "", "a `DIR` of NAME.mahi files, each with or without a NAME.delay-ms")
	flag.StringVar(&o.only, "only", "", "measure these `SECTIONS`, separated by commas, and keep the others")
	flag.StringVar(&o.candidate, "candidate", "glide", "hold this `ALGORITHM` to the goals of a start-up for any path")
	flag.BoolVar(&o.quick, "quick", false, "make one run of everything, on few drawn paths and with a seed for tuning")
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
		err := one.measure(s)
		if err == nil {
			err = s.publish()
		}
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
