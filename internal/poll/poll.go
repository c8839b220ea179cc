// Package poll waits for conditions that the kernel offers no way to block on.
package poll

import (
	"context"
	"errors"
	"time"
)

// ErrTimeout means that the condition never held.
var ErrTimeout = errors.New("timed out")

const (
	firstPause   = time.Millisecond
	longestPause = 16 * time.Millisecond
)

// Until calls done until it returns true or an error, the limit has passed, or ctx ends.
func Until(ctx context.Context, limit time.Duration, done func() (bool, error)) error {
	deadline := time.Now().Add(limit)
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		late := time.Now().After(deadline)
		if ok, err := done(); ok || err != nil {
			return err
		}
		if late {
			return ErrTimeout
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
	}
}
