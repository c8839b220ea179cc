package main

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"
)

var errStalled = errors.New("the output is not being read")

// impatientWriter gives up some time after a context has ended. A write to a full pipe cannot be
// interrupted, so it is left behind for the end of the process.
type impatientWriter struct {
	io.Writer
	givenUp chan struct{}
}

func impatient(ctx context.Context, w io.Writer, grace time.Duration) io.Writer {
	givenUp := make(chan struct{})
	context.AfterFunc(ctx, func() { time.AfterFunc(grace, func() { close(givenUp) }) })
	return impatientWriter{w, givenUp}
}

func (w impatientWriter) Write(data []byte) (int, error) {
	select {
	case <-w.givenUp:
		return 0, errStalled
	default:
	}
	own, done := slices.Clone(data), make(chan error, 1)
	go func() {
		_, err := w.Writer.Write(own)
		done <- err
	}()
	select {
	case err := <-done:
		if err != nil {
			return 0, err
		}
		return len(data), nil
	case <-w.givenUp:
		return 0, errStalled
	}
}
