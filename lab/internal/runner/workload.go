package runner

import (
	"context"
	"io"
	"net"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"ssctl/lab/emulator"
	"ssctl/lab/internal/scenario"
)

const chatterBytes = 3000

// flow is one connection under test.
type flow struct {
	conn          *emulator.Conn
	port          uint16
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
}

// run uses the connections of earlier flows, if there are any. It closes them unless they are to be kept.
func (w workload) run(ctx context.Context, earlier []flow, keep bool) ([]flow, error) {
	flows := make([]flow, max(w.Flows, 1))
	for i := range earlier {
		flows[i].conn = earlier[i].conn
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
	if f.conn == nil {
		if f.conn, err = w.link.Dial(ctx, emulator.Flow{CC: w.cc.name(), IPv6: w.IPv6}); err != nil {
			return err
		}
	}
	if !keep {
		defer f.conn.Close()
	}
	defer context.AfterFunc(ctx, func() { _ = f.conn.Close() })()
	if address, ok := f.conn.Sender.LocalAddr().(*net.TCPAddr); ok {
		f.port = uint16(address.Port)
	}
	if err := w.chatter(ctx, f.conn); err != nil {
		return err
	}
	if f.before, err = f.conn.Info(); err != nil {
		return err
	}
	f.start = time.Now()
	stop := func() *history { return nil }
	if watched {
		stop = w.sample(f)
	}
	err = w.transfer(ctx, f)
	f.history = stop()
	if err != nil {
		return err
	}
	if f.after, err = f.conn.Info(); err != nil || keep || w.cc.listener == nil {
		return err
	}
	// This ends the flow for its algorithm while the socket still has the port by which its events are known.
	return f.conn.SetCC("reno")
}

func (w workload) chatter(ctx context.Context, conn *emulator.Conn) error {
	for range w.Chatter {
		next := time.Now().Add(w.Path.RTT)
		if err := conn.Send(ctx, chatterBytes); err != nil {
			return err
		}
		if err := sleep(ctx, time.Until(next)); err != nil {
			return err
		}
	}
	return nil
}

func (w workload) transfer(ctx context.Context, f *flow) error {
	for i := range max(w.Requests, 1) {
		if i > 0 {
			if err := sleep(ctx, w.Pause); err != nil {
				return err
			}
		}
		if w.Requests > 0 {
			if err := request(f.conn); err != nil {
				return err
			}
		}
		start := time.Now()
		err := f.conn.Send(ctx, w.Size)
		f.took += time.Since(start)
		if err != nil {
			return err
		}
	}
	return nil
}

func request(conn *emulator.Conn) error {
	message := make([]byte, 100)
	if _, err := conn.Receiver.Write(message); err != nil {
		return err
	}
	_, err := io.ReadFull(conn.Sender, message)
	return err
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
	case f.after.Rwnd_limited-f.before.Rwnd_limited > tenth:
		return "receive"
	case f.after.Sndbuf_limited-f.before.Sndbuf_limited > tenth,
		w.StockBuffers && f.history != nil && f.history.starved > f.history.seen/10:
		return "send"
	}
	return ""
}
