// Package must ends a test when a step that is not under test fails.
package must

import (
	"testing"
	"time"

	"ssctl/internal/poll"
)

// Patience bounds every wait. It is long, because a loaded machine must not fail a test.
const Patience = time.Minute

// Get returns the value. On an error it panics, which still runs the clean-ups.
func Get[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// OK ends the test on an error.
func OK(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// Await ends the test unless the condition comes to hold.
func Await(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	if err := poll.Until(tb.Context(), Patience, func() (bool, error) { return holds(), nil }); err != nil {
		tb.Fatalf("waiting (%s): %v", what, err)
	}
}
