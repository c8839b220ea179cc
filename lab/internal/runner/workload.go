package runner

import (
	"cmp"
	"context"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"ssctl/lab/emulator"
	"ssctl/lab/internal/scenario"
)

const chatterBytes = 3000

// flow is one connection under test.
type flow struct {
	*application
	port          uint16
	handshake     time.Duration
	start         time.Time
	took          time.Duration
	before, after *unix.TCPInfo
	history       *history // of the first flow only
}

// workload sends a scenario's traffic once.
type workload struct {
	*scenario.Scenario
	link *emulator.Link
	cc   *congestionControl
	path *emulator.Path // as the transfer or the visit finds it

	series *allSeries // if every flow is to be kept
}

// run uses the connections of earlier flows, if there are any. It closes them unless they are to be kept.
func (w workload) run(ctx context.Context, earlier []flow, keep bool) ([]flow, error) {
	flows := make([]flow, max(w.Flows, 1))
	for i := range earlier {
		flows[i].application = earlier[i].application
	}
	group, groupCtx := errgroup.WithContext(ctx)
	for i := range flows {
		group.Go(func() error {
			if err := sleep(groupCtx, time.Duration(i)*w.Stagger); err != nil {
				return err
			}
			return w.runFlow(groupCtx, &flows[i], i == 0, keep)
		})
	}
	return flows, group.Wait()
}

func (w workload) runFlow(ctx context.Context, f *flow, watched, keep bool) (err error) {
	if f.application == nil {
		if err := w.connect(ctx, f); err != nil {
			return err
		}
	}
	if w.cc.oracle {
		// The path may have changed since it connected.
		if err := control(f.conn.Sender, w.paceOracle); err != nil {
			return err
		}
		go w.tellOracle(ctx, f.conn)
	}
	if !keep {
		defer f.conn.Close()
	}
	defer context.AfterFunc(ctx, func() { _ = f.conn.Close() })()
	f.port = portOf(f.conn)
	if err := w.chatter(ctx, f); err != nil {
		return err
	}
	if f.before, err = f.conn.Info(); err != nil {
		return err
	}
	f.start = cmp.Or(f.asked, time.Now())
	stopFollowing, stopSampling := w.follow(f.conn), func() {}
	if watched {
		stopSampling = w.sample(f)
	}
	err = w.transfer(ctx, f)
	stopFollowing()
	if stopSampling(); err != nil {
		return err
	}
	if f.after, err = f.conn.Info(); err != nil || keep || w.cc.registration == nil {
		return err
	}
	// This ends the flow for its algorithm while the socket still has the port by which its events are known.
	if err = f.conn.SetCC("reno"); watched && w.cc.listener == nil {
		f.history.noteState(w.cc.stateOf(f.conn), f.after)
	}
	return err
}

func (w workload) connect(ctx context.Context, f *flow) (err error) {
	began, conn := time.Now(), &emulator.Conn{}
	var asked time.Time
	if scenario.Serves(w.Scenario) {
		asked, err = w.accept(ctx, conn, netip.AddrPortFrom(emulator.ReceiverAddr(w.IPv6), 0), 1)
	} else {
		conn, err = w.link.Dial(ctx, emulator.Flow{IPv6: w.IPv6, PrepareSender: w.prepareSender})
	}
	f.application, f.handshake = newApplication(w.Scenario, conn, asked), cmp.Or(asked, time.Now()).Sub(began)
	return err
}

// tellOracle keeps a connection's pace at the path's rate through its steps, until the context or the connection ends.
func (w workload) tellOracle(ctx context.Context, conn *emulator.Conn) {
	path := *w.path
	for _, step := range path.Steps {
		path.Rate, w.path = cmp.Or(step.Rate, path.Rate), &path
		if path.StepPeriod > 0 || sleep(ctx, time.Until(w.link.Started().Add(step.At))) != nil || control(conn.Sender, w.paceOracle) != nil {
			return
		}
	}
}

func (w workload) chatter(ctx context.Context, f *flow) error {
	for range w.Chatter {
		next := time.Now().Add(w.Path.RTT)
		if err := f.conn.Send(ctx, chatterBytes); err != nil {
			return err
		}
		if err := sleep(ctx, time.Until(next)); err != nil {
			return err
		}
	}
	if w.Chatter == 0 || f.asked.IsZero() {
		return nil
	}
	f.asked = time.Time{} // the chatter has answered it
	return f.awaitRequest()
}

func (w workload) transfer(ctx context.Context, f *flow) error {
	responses := scenario.Responses(w.Scenario)
	for i, response := range responses {
		if err := sleep(ctx, response.Rest); err != nil {
			return err
		}
		took, err := f.respond(ctx, response.Bytes, i == len(responses)-1)
		if f.took += took; err != nil {
			return err
		}
	}
	return nil
}

func sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return ctx.Err()
	}
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// seconds is the workload's time, as [outcome.Run] defines it.
func (w workload) seconds(flows []flow) (seconds float64) {
	for _, f := range flows {
		if w.Stagger > 0 {
			seconds += f.took.Seconds() / float64(len(flows))
		} else {
			seconds = max(seconds, f.took.Seconds())
		}
	}
	return seconds
}

// fairness is Jain's index: 1 if all flows had the same rate, 1/n if one had it all.
func fairness(flows []flow) float64 {
	var sum, squares float64
	for _, f := range flows {
		rate := 1 / f.took.Seconds()
		sum, squares = sum+rate, squares+rate*rate
	}
	return sum * sum / (float64(len(flows)) * squares)
}

// bufferLimit names the socket buffer, if any, on which the flow waited for over a tenth of its time.
// The kernel's own clock for the send buffer stands still in slow start, so samples add to it.
func (w workload) bufferLimit(f *flow) string {
	tenth := (f.after.Busy_time - f.before.Busy_time) / 10
	switch {
	case scenario.Serves(w.Scenario): // its buffers are part of the case
	case f.after.Rwnd_limited-f.before.Rwnd_limited > tenth:
		return "receive"
	case f.after.Sndbuf_limited-f.before.Sndbuf_limited > tenth,
		w.StockBuffers && f.history != nil && f.history.starved > f.history.seen/10:
		return "send"
	}
	return ""
}
