package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"ssctl/bpf"
	"ssctl/cmd/ssctl/internal/trial"
	"ssctl/internal/testing/hosttest"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/lab/emulator"
)

// faraway has an RTT beside which a busy machine's delays are small.
var faraway = emulator.Path{Rate: 200e6, RTT: 100 * time.Millisecond, Buffer: 10e6}

// writeInPieces sends one response, and closes the connection once it has arrived.
func writeInPieces(near *net.TCPConn, far net.Conn, pieces, bytes int, pause time.Duration) error {
	go func() {
		for range pieces {
			_, _ = near.Write(make([]byte, bytes)) // The reader notices.
			time.Sleep(pause)
		}
		_ = near.Close()
	}()
	_, err := io.Copy(io.Discard, far)
	return err
}

func TestTheFirstSentenceSaysWhatHeldTheResponsesBack(t *testing.T) {
	const mostConnections, batch = 300, 60
	for _, c := range []struct {
		cause, next               string
		path                      emulator.Path
		pieces, bytes             int
		pause                     time.Duration
		receiveBuffer, sendBuffer int
		inTurn                    bool // or their common queue would set off timeouts, which are loss
	}{
		{cause: "round_trip", next: "a shorter path", path: faraway, pieces: 1, bytes: 4000},
		{cause: "receiver", next: "receive buffers", path: faraway, pieces: 1, bytes: 120_000, receiveBuffer: 12_000},
		{cause: "send_buffer", next: "tcp_wmem", path: faraway, pieces: 80, bytes: 4000, sendBuffer: 8000},
		// A late emulator is a queue, and takes for the link as much of each pause as it is late.
		{cause: "application", next: "write sooner", path: emulator.Path{Rate: 200e6, RTT: 500 * time.Millisecond, Buffer: 10e6}, pieces: 7, bytes: 2500, pause: 400 * time.Millisecond},
		{cause: "link", next: "a faster link", path: emulator.Path{Rate: 15e6, RTT: 5 * time.Millisecond, Buffer: 20e6}, pieces: 1, bytes: 100_000, inTurn: true},
	} {
		t.Run(c.cause, func(t *testing.T) {
			kerneltest.JoinTimedCgroup(t)
			h := newTrialHost(t)
			h.expect("", stockTrial)
			server := h.listen(c.path)
			if c.receiveBuffer > 0 {
				must.OK(t, server.Link.Receiver.Sysctl("net.ipv4.tcp_rmem", fmt.Sprint(4096, 2*c.receiveBuffer, 2*c.receiveBuffer)))
			}
			var got trial.Comparison
			var turn sync.Mutex
			for made := 0; got.Conclusion != trial.CannotHelp && made < mostConnections; made += batch {
				converse(t, server, batch, func(near *net.TCPConn, far net.Conn) error {
					if c.inTurn {
						turn.Lock()
						defer turn.Unlock()
					}
					if c.sendBuffer > 0 {
						_ = near.SetWriteBuffer(c.sendBuffer) // The cause would be another.
					}
					return writeInPieces(near, far, c.pieces, c.bytes, c.pause)
				})
				time.Sleep(c.path.RTT) // for the last ACKs
				got = h.comparison()
				t.Logf("after %d: %s; %s", made+batch, got.Headline, got.NextStep)
			}
			cause := bpf.Causes()[slices.IndexFunc(bpf.Causes(), func(term bpf.Term) bool { return term.Name == c.cause })]
			if got.LimitedBy != c.cause || !strings.Contains(got.Headline, cause.Help) || !strings.Contains(got.NextStep, c.next) || h.run("", "compare --exit-status").status != 4 {
				t.Error(h.expect("", "compare"))
			}
		})
	}
}

func TestPooledConnectionsAreRecognisedAndShownUnjudged(t *testing.T) {
	kerneltest.JoinTimedCgroup(t)
	c := newTrialHost(t)
	c.expect("", stockTrial+" --share 50%")
	c.serve(nearby).FetchMany(28, 28, slices.Repeat([]uint32{20_000}, 12)...)
	if got := c.comparison(); got.Conclusion != trial.Undecided || !strings.Contains(got.Headline, "few and long-lived") ||
		!strings.Contains(got.Headline, "unjudged") || !strings.Contains(got.NextStep, "maximum age") {
		t.Error(c.expect("", "compare"))
	}
}

func TestCountsOutlastANewShareARebootAndTheTrialsEnd(t *testing.T) {
	kerneltest.JoinTimedCgroup(t)
	c := newTrialHost(t)
	visit := func(periods int) {
		t.Helper()
		c.serve(nearby).FetchMany(20, 20, 1)
		if r := decodeOutput[trial.Document](c, "", "compare").Trials[0]; len(r.Readings) != periods || r.Arms[0].Flows+r.Arms[1].Flows != uint64(20*periods) {
			t.Fatal(c.expect("", "compare"))
		}
	}
	c.expect("", stockTrial)
	visit(1)
	if !c.notes("", "try --share 50%", "Its counts are kept") {
		t.Error("the period ended without a word")
	}
	visit(2)
	c.expect("", "guard")
	saved := t.TempDir() + "/saved"
	must.OK(t, os.CopyFS(saved, os.DirFS(c.StateDirectory())))
	c.UnloadAll()
	t.Setenv("SSCTL_STATE_DIR", saved) // A reboot leaves only what the guard had saved.
	c.expect("", stockTrial)
	visit(3)
	if r := decodeOutput[trial.Document](c, "", "compare --current").Trials[0]; len(r.Readings) != 1 {
		t.Errorf("--current has %d periods", len(r.Readings))
	}
	c.expect("", "try --stop")
	c.expect("", "compare", "This one has ended", "in 3 periods")
	c.expect("", "try bbr --policy $p")
	c.expect("", "compare", "No connection has reached the trial of bbr", "'ssctl compare --all' shows them")
}

// survey runs the command for as long as the traffic takes.
func (c *configured) survey(traffic func()) surveyDocument {
	ctx, interrupt := context.WithCancel(c.t.Context())
	defer interrupt()
	var stdout strings.Builder
	watching, ended := make(chan struct{}), make(chan int)
	go func() {
		ended <- run(&env{ctx: ctx, stdout: &stdout, stderr: &lookout{"Watching", 1, func() { close(watching) }}}, []string{"survey", "--for", "1h", "-o", "json", "--bpffs", c.BPFFS})
	}()
	select {
	case <-watching:
	case status := <-ended:
		c.t.Fatalf("the survey ended with %d", status)
	}
	traffic()
	interrupt()
	if status := <-ended; status != exitDone {
		c.t.Fatalf("the survey ended with %d", status)
	}
	return decoded[surveyDocument](c.t, stdout.String())
}

func TestASurveyBoundsTheGainAndChangesNothing(t *testing.T) {
	kerneltest.JoinTimedCgroup(t)
	c := newTrialHost(t)
	link := hosttest.NewLink(t, faraway)
	must.OK(t, link.Sender.Sysctl(defaultKey, "reno"))
	server := hosttest.Listen(t, link, net.ListenConfig{}).Serve()
	got := c.survey(func() {
		for _, visit := range server.FetchMany(40, 10, 25_000) {
			if visit.CC != "reno" {
				t.Errorf("a connection ran %s", visit.CC)
			}
		}
		time.Sleep(2 * faraway.RTT) // for the last ACKs
	})
	// The responses take two round trips where one would do.
	if got.Conclusion != trial.CanHelp || got.Time.Bound < 0.3 || got.Time.Bound > 0.55 || !strings.Contains(got.NextStep, "ssctl try glide") {
		t.Errorf("got %+v and %+v", got, got.Time)
	}
	c.expectNothingLeft()
	c.refuses("survey --share 0%", "above 0")
}
