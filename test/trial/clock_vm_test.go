//go:build vm

//vm:virtualtime
//vm:once

package trial

import (
	"io"
	"net"
	"slices"
	"testing"
	"time"

	"ssctl/bpf"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

func expectTime(t *testing.T, what string, microseconds uint64, want time.Duration) {
	t.Helper()
	if got := time.Duration(microseconds) * time.Microsecond; (got - want).Abs() > time.Millisecond {
		t.Errorf("%s took %v, not %v", what, got, want)
	}
}

// From request to last byte is as long as from first byte to last ACK, if the client answers at once.
func TestTimesAgreeWithTheClientsClock(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	s := newSite(t, clean)
	for _, cc := range []string{"cubic", "bbr"} {
		s.setRules(only(cc))
		times := must.Get(s.listen().Serve().Fetch(300, 25_000, 300_000, 1_100_000))
		time.Sleep(2 * rtt) // Reading the policy would hold up the last ACK on the one CPU.
		for i, got := range s.await(1_425_300).Responses {
			if expectTime(t, cc, got.Microseconds, times[i]); got.Count != 1 || got.Buckets[bucketOf(got.Microseconds)] != 1 {
				t.Errorf("%s: size %d has %+v", cc, i, got)
			}
		}
	}
}

func bucketOf(value uint64) int {
	bucket, _ := slices.BinarySearch(bpf.Bounds(), value)
	return bucket
}

func TestNeitherAPauseNorALateFINLengthensAResponse(t *testing.T) {
	kerneltest.RequireVirtualTime(t)
	s := newSite(t, clean)
	s.setRules(only("cubic"))
	near, far := s.pair(s.listen())
	go func() { _, _ = io.Copy(io.Discard, far) }()
	must.Get(near.Write(make([]byte, 100)))
	time.Sleep(time.Second)
	must.Get(near.Write(make([]byte, 100)))
	time.Sleep(rtt * 3 / 4)
	must.OK(t, near.(*net.TCPConn).CloseWrite())
	time.Sleep(2 * rtt)
	got := total(s.await(200))
	if expectTime(t, "two responses of one segment", got.Microseconds, 2*rtt); got.Count != 2 || got.Bytes != 200 {
		t.Errorf("got %+v", got)
	}
}
