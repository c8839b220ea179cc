package trial

import (
	"io"
	"net"
	"testing"
	"time"

	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/maps/summary"
)

// An algorithm's own clock, which runs outside trials too. The bounds hold however busy the machine is.
func TestDeliveryIsTimedFromTheStartOfALaterResponse(t *testing.T) {
	const pause = 300 * time.Millisecond
	s := newSite(t, clean)
	cc := s.Load("hystart")
	near, far := s.pair(hosttest.Listen(t, s.link, net.ListenConfig{Control: kerneltest.Choose(cc)}))
	must.OK(t, near.(*net.TCPConn).SetWriteBuffer(1<<20))
	respond := func(size int64) (took time.Duration, delivered summary.Distribution) {
		began := time.Now()
		must.Get(near.Write(make([]byte, size)))
		must.Get(io.CopyN(io.Discard, far, size))
		must.Await(t, "the last ACK", func() bool { return info(near).Unacked == 0 })
		return time.Since(began), summary.Reading{Counts: s.Counts(cc)}.Summary().Distributions["deliver_100kb"]
	}
	respond(60_000)
	if _, got := respond(60_000); got.Count != 0 {
		t.Errorf("two small responses were timed as one: %+v", got)
	}
	time.Sleep(pause)
	took, got := respond(150_000)
	if got.Count != 1 || got.Mean < 2*rtt.Seconds() || got.Mean > took.Seconds() {
		t.Errorf("got %+v for a response that took %v", got, took)
	}
	if _, got := respond(150_000); got.Count != 1 {
		t.Errorf("the flow counts %d times", got.Count)
	}
}
