package runner

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"ssctl/lab/internal/outcome"
	"ssctl/lab/internal/scenario"
	"ssctl/lab/internal/traffic"
)

// browser makes the requests of one visit.
type browser struct {
	workload
	requests []traffic.Request

	arrived   time.Time
	exchanges []exchange    // one for each request
	lag       time.Duration // the furthest that the client or the server fell behind
}

// exchange is the times of one request. They may be read once done is closed.
type exchange struct {
	due, sent, ended time.Time
	done             chan struct{}
}

func (b *browser) visit(ctx context.Context, client netip.AddrPort) (visit outcome.Visit, err error) {
	var shares [][]int // of the requests, by connection
	for i, request := range b.requests {
		if request.Connection == len(shares) {
			shares = append(shares, nil)
		}
		shares[request.Connection] = append(shares[request.Connection], i)
		b.exchanges = append(b.exchanges, exchange{done: make(chan struct{})})
	}
	if err := b.addClient(client.Addr()); err != nil {
		return visit, err
	}
	// As in a browser, connections stay open until the visit is over.
	sessions := make([]session, len(shares))
	defer func() {
		for i := range sessions {
			if stop := sessions[i].stopFollowing; stop != nil {
				stop()
			}
			_ = sessions[i].Close()
		}
	}()
	group, groupCtx := errgroup.WithContext(ctx)
	b.arrived = time.Now()
	for i, share := range shares {
		group.Go(func() error { return b.use(groupCtx, &sessions[i], client, share) })
	}
	if err := group.Wait(); err != nil {
		return visit, err
	}
	visit = b.times()
	infos := make([]*unix.TCPInfo, len(sessions))
	group, groupCtx = errgroup.WithContext(ctx)
	for i := range sessions {
		group.Go(func() (err error) {
			infos[i], err = sessions[i].finish(groupCtx)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return visit, err
	}
	for i, info := range infos {
		b.lag = max(b.lag, sessions[i].serverLag, sessions[i].clientLag)
		visit.RetransmittedBytes += int64(info.Bytes_retrans)
		visit.RetransmittedSegments += int64(info.Total_retrans)
	}
	return visit, nil
}

func (b *browser) addClient(client netip.Addr) error {
	return errors.Join(b.cc.tuning.route(b.link, client), onDevice(b.link.Receiver, func(device netlink.Link) error {
		return netlink.AddrReplace(device, &netlink.Addr{IPNet: netlink.NewIPNet(client.AsSlice()), Flags: unix.IFA_F_NODAD})
	}))
}

// use opens one connection when its first request is due, and makes its requests in their order.
func (b *browser) use(ctx context.Context, s *session, client netip.AddrPort, share []int) error {
	if err := b.awaitDue(ctx, share[0]); err != nil {
		return err
	}
	if err := s.open(ctx, b.workload, client); err != nil {
		return err
	}
	group, groupCtx := errgroup.WithContext(ctx)
	sent := make(chan int, len(share))
	group.Go(func() error {
		defer close(sent)
		for turn, i := range share {
			if err := b.awaitDue(groupCtx, i); err != nil {
				return err
			}
			if turn > 0 && !b.requests[i].Pipelined {
				if err := b.awaitResponse(groupCtx, share[turn-1]); err != nil {
					return err
				}
			}
			b.exchanges[i].sent = time.Now()
			if err := (message{Wanted: b.requests[i].Bytes}).send(s.Receiver); err != nil {
				return err
			}
			sent <- i
		}
		return nil
	})
	group.Go(func() error {
		for i := range sent {
			if err := s.receive(groupCtx, b.requests[i].Bytes); err != nil {
				return err
			}
			b.exchanges[i].ended = time.Now()
			close(b.exchanges[i].done)
		}
		return nil
	})
	return group.Wait()
}

func (b *browser) awaitDue(ctx context.Context, i int) error {
	request, since := b.requests[i], b.arrived
	if request.After != traffic.Arrival {
		if err := b.awaitResponse(ctx, request.After); err != nil {
			return err
		}
		since = b.exchanges[request.After].ended
	}
	b.exchanges[i].due = since.Add(request.Pause)
	return sleep(ctx, time.Until(b.exchanges[i].due))
}

func (b *browser) awaitResponse(ctx context.Context, i int) error {
	select {
	case <-b.exchanges[i].done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (b *browser) times() (visit outcome.Visit) {
	for i, e := range b.exchanges {
		request, took := b.requests[i], e.ended.Sub(e.sent)
		limit := scenario.ResponseLimit(b.Scenario, b.path, e.sent.Sub(b.link.Started()), request.Bytes)
		visit.Responses = append(visit.Responses, outcome.Response{
			Connection: request.Connection, PauseSeconds: request.Pause.Seconds(), Bytes: request.Bytes,
			Seconds: took.Seconds(), LimitRatio: took.Seconds() / limit.Seconds(),
		})
	}
	visit.Seconds = waited(b.exchanges).Seconds()
	return visit
}

// waited is the time during which at least one request was due and unanswered.
func waited(exchanges []exchange) (total time.Duration) {
	var counted time.Time
	for _, e := range slices.SortedFunc(slices.Values(exchanges), func(a, b exchange) int { return a.due.Compare(b.due) }) {
		if e.ended.After(counted) {
			total += min(e.ended.Sub(e.due), e.ended.Sub(counted))
			counted = e.ended
		}
	}
	return total
}
