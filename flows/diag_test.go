package flows

import (
	"context"
	"errors"
	"testing"

	"ssctl/internal/testing/hosttest"
)

func TestADumpEndsWithItsContext(t *testing.T) {
	h := hosttest.New(t)
	h.Connect("reno", "127.0.0.1")
	h.Connect("reno", "127.0.0.1")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	h.NS.Do(t, func() {
		visited := 0
		err := eachSocket(ctx, socketID{}, nil, func(*socket) error {
			visited++
			cancel()
			return nil
		})
		if !errors.Is(err, context.Canceled) || visited != 1 {
			t.Errorf("got %v after %d sockets", err, visited)
		}
	})
}
