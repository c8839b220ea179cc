package main

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// report follows one guest's output and decides whether it passed.
type report struct {
	print  func(line string)
	stream bool // print output as it comes, not only after a failure

	held     []string
	began    time.Time
	passed   int
	skipped  int
	failures []error
	done     bool
}

func (r *report) read(line string) {
	// A job's last line may lack its newline, so a marker can start anywhere.
	output, marker, _ := strings.Cut(line, "@vm ")
	if output != "" || marker == "" {
		r.output(output)
	}
	switch words := strings.Fields(marker); {
	case len(words) == 2 && words[0] == "begin":
		r.release()
		r.began, r.passed, r.skipped = time.Now(), 0, 0
	case len(words) == 3 && words[0] == "end":
		r.endJob(words[1], words[2])
	case marker == "done":
		r.done = true
	}
}

func (r *report) output(line string) {
	if strings.HasPrefix(line, "--- PASS: ") {
		r.passed++
	}
	if strings.HasPrefix(strings.TrimSpace(line), "--- SKIP: ") {
		r.skipped++
	}
	r.held = append(r.held, line)
	if r.stream {
		r.release()
	}
}

func (r *report) release() {
	for _, line := range r.held {
		r.print(line)
	}
	r.held = nil
}

func (r *report) endJob(name, status string) {
	summary := fmt.Sprintf("%s\t%.1fs", name, time.Since(r.began).Seconds())
	if r.passed > 0 {
		summary += fmt.Sprintf("\t%d passed", r.passed)
	}
	switch {
	case status != "0":
		r.failures = append(r.failures, fmt.Errorf("%s exited with status %s", name, status))
	case r.skipped > 0:
		r.failures = append(r.failures, fmt.Errorf("%s skipped %d tests, which counts as failing", name, r.skipped))
	default:
		r.held = nil
		r.print("ok  \t" + summary)
		return
	}
	r.release()
	r.print("FAIL\t" + summary)
}

// verdict is called once the guest has stopped.
func (r *report) verdict() error {
	r.release()
	if !r.done {
		r.failures = append(r.failures, errors.New("the guest stopped before it had run everything"))
	}
	return errors.Join(r.failures...)
}
