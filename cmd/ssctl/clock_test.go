package main

import (
	"bufio"
	"context"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

func TestATimeNamespaceChangesNoEventAndNoAge(t *testing.T) {
	h, binary := hosttest.New(t), kerneltest.Binary(t)
	name := h.Load("glide")
	ctx, cancel := context.WithTimeout(t.Context(), must.Patience)
	defer cancel()
	for _, offset := range []string{"100000", "-5"} {
		inside := func(line string) *exec.Cmd {
			return exec.CommandContext(ctx, "unshare", append([]string{"--time", "--kill-child", "--monotonic=" + offset, binary, "--bpffs", h.BPFFS, "-ojson"}, strings.Fields(line)...)...)
		}
		var shown strings.Builder
		trace, began := inside("trace --event close -c1"), time.Now()
		notes := bufio.NewReader(must.Get(trace.StderrPipe()))
		trace.Stdout = &shown
		must.OK(t, trace.Start())
		must.Get(notes.ReadString('\n')) // It is listening.
		must.OK(t, h.Send(h.Link(), name, 30_000).Close())
		must.OK(t, trace.Wait())
		if at := decoded[eventDocument](t, shown.String()).Time; at.Before(began) || at.After(time.Now()) {
			t.Errorf("offset %s: an event after %v is dated %v", offset, began, at)
		}
		youngest := 1e9
		for _, prefix := range decoded[[]prefixDocument](t, string(must.Get(inside("prefixes list").Output()))) {
			youngest = min(youngest, prefix.Age)
		}
		if youngest < -0.01 || youngest > time.Since(began).Seconds()+0.01 {
			t.Errorf("offset %s: the new prefix is %g s old", offset, youngest)
		}
	}
}

func TestATraceEndsOnTimeThoughNobodyReadsIt(t *testing.T) {
	h := hosttest.New(t)
	name := h.Load("classic")
	unread, full, err := os.Pipe()
	must.OK(t, err)
	defer unread.Close()
	defer full.Close()
	must.Get(full.Write(make([]byte, must.Get(unix.FcntlInt(full.Fd(), unix.F_GETPIPE_SZ, 0)))))

	ctx, cancel := context.WithTimeout(t.Context(), must.Patience)
	defer cancel()
	trace := exec.CommandContext(ctx, kerneltest.Binary(t), "--bpffs", h.BPFFS, "trace", "--for=1s")
	notes := bufio.NewReader(must.Get(trace.StderrPipe()))
	trace.Stdout = full
	must.OK(t, trace.Start())
	must.Get(notes.ReadString('\n'))
	h.Cycle(name, 10)
	said := string(must.Get(io.ReadAll(notes)))
	// On a starved machine the second may be over before any flow has begun.
	if err := trace.Wait(); ctx.Err() != nil || !strings.Contains(said, "not being read") && !strings.HasPrefix(said, "0 events") {
		t.Errorf("%v: %s", err, said)
	}
}
