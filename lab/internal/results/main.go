// Command results measures what docs/results.md, the README's headline and the plots in docs/img
// show, and writes it between their markers. It runs from the project's root, as "make bench".
package main

import (
	"context"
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

// section is a part of the results page that can be measured on its own.
type section struct {
	name, title string
	measure     func(*sheet) error
}

var sections = []section{
	{"core", "Core set", measureCore},
	{"hard", "Hard set", measureHard},
	{"random", "Random paths", measureRandom},
	{"traces", "Measured traces", measureTraces},
	{"rfc9406", "RFC 9406", measureRFC9406},
	{"ietf111", "IETF 111", measureIETF111},
	{"search", "SEARCH", measureSearch},
	{"rapidstart", "Rapid Start", measureRapidStart},
	{"resume", "Careful Resume", measureResume},
	{"browser", "A real browser", measureBrowser},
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
	flag.BoolVar(&o.quick, "quick", false, "make one run of everything, and draw few random paths")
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
	// The pages are written after each section, so that a failure loses little.
	for _, one := range chosen {
		began := time.Now()
		s := &sheet{options: o, ctx: ctx, section: one}
		if err := one.measure(s); err != nil {
			return fmt.Errorf("%s: %w", one.name, err)
		}
		if err := s.publish(); err != nil {
			return err
		}
		fmt.Fprintf(os.Stderr, "%s took %s\n", one.name, time.Since(began).Round(time.Second))
	}
	return nil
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
		if _, err := readBlock(o.path(resultsPage), one.name); err != nil {
			return err
		}
	}
	return nil
}
