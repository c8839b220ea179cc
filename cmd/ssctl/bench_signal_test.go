//vm:also

package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

func TestBenchLeavesNothingBehindAfterASignal(t *testing.T) {
	kerneltest.Require(t)
	binary := kerneltest.Binary(t)
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
		t.Run(signal.String(), func(t *testing.T) {
			var stderr strings.Builder
			bench := exec.CommandContext(t.Context(), binary, strings.Fields("bench --cc classic --rate 1mbit --rtt 100ms --size 20MB")...)
			bench.Stderr = &stderr
			must.OK(t, bench.Start())
			var held holdings
			must.Await(t, "a transfer to be under way", func() bool {
				time.Sleep(200 * time.Millisecond) // looking is costly in a VM
				held = holdingsOf(bench.Process.Pid)
				return held.connected()
			})
			tethered := tether(t, held.namespaces)

			must.OK(t, bench.Process.Signal(signal))
			if err := bench.Wait(); signal == syscall.SIGINT && (bench.ProcessState.ExitCode() != exitFailed || stderr.String() != "ssctl: interrupted\n") {
				t.Errorf("got %v, %q", err, stderr.String())
			}
			must.Await(t, "the namespaces to go", func() bool { return tethered() == 0 })
			if signal == syscall.SIGKILL && !must.Get(loader.Probe()).Links {
				if next := ssctl(t, strings.Fields(briefBench+"classic")...); next.status != exitDone {
					t.Errorf("the next run: %+v", next)
				}
			}
			must.Await(t, "the registration to go", func() bool {
				ops, err := ebpf.NewMapFromID(held.ops)
				_ = ops.Close()
				return errors.Is(err, fs.ErrNotExist)
			})
		})
	}
}

// holdings is what a process has open.
type holdings struct {
	namespaces []string // its descriptors, but for those of the namespace in which it runs
	ops        ebpf.MapID
	sockets    int
}

var opsInfo = regexp.MustCompile(fmt.Sprintf(`(?s)map_type:\s+%d\n.*map_id:\s+(\d+)`, ebpf.StructOpsMap))

func holdingsOf(pid int) (h holdings) {
	home, _ := os.Readlink("/proc/self/ns/net")
	descriptors, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	for _, descriptor := range descriptors {
		// A descriptor may be closed meanwhile.
		target, _ := os.Readlink(descriptor)
		switch {
		case strings.HasSuffix(target, "bpf-map"):
			info, _ := os.ReadFile(strings.Replace(descriptor, "/fd/", "/fdinfo/", 1))
			if match := opsInfo.FindSubmatch(info); match != nil {
				h.ops = ebpf.MapID(must.Get(strconv.Atoi(string(match[1]))))
			}
		case strings.HasPrefix(target, "net:") && target != home:
			h.namespaces = append(h.namespaces, descriptor)
		case strings.HasPrefix(target, "socket:"):
			h.sockets++
		}
	}
	return h
}

// connected looks for a listener and both ends of a connection.
func (h holdings) connected() bool { return h.ops != 0 && len(h.namespaces) == 2 && h.sockets >= 3 }

// tether puts one end of a veth into each namespace. The other end goes when that namespace does.
func tether(t *testing.T, namespaces []string) (remaining func() int) {
	t.Helper()
	ours := kerneltest.NewNetNS(t)
	for i, path := range namespaces {
		theirs := must.Get(os.Open(path))
		must.OK(t, kerneltest.Veth(
			kerneltest.End{Namespace: ours.FD(), Device: fmt.Sprint("tether", i)},
			kerneltest.End{Namespace: int(theirs.Fd()), Device: "tether"}))
		must.OK(t, theirs.Close())
	}
	return func() (count int) {
		for i := range namespaces {
			ours.Do(t, func() {
				if _, err := netlink.LinkByName(fmt.Sprint("tether", i)); err == nil {
					count++
				}
			})
		}
		return count
	}
}
