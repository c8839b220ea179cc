package runner

import (
	"cmp"
	"context"
	"encoding/binary"
	"io"
	"math"
	"net"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"ssctl/lab/emulator"
	"ssctl/lab/internal/scenario"
)

// message is what a client sends: a request, or an update of the flow-control window.
type message struct {
	Wanted  int64 // bytes of response
	Allowed int64 // bytes since the connection's start
}

const messageBytes = 200

func (m message) send(client *net.TCPConn) error {
	var bytes [messageBytes]byte
	binary.BigEndian.PutUint64(bytes[:], uint64(m.Wanted))
	binary.BigEndian.PutUint64(bytes[8:], uint64(m.Allowed))
	_, err := client.Write(bytes[:])
	return err
}

func readMessage(server *net.TCPConn) (message, error) {
	var bytes [messageBytes]byte
	_, err := io.ReadFull(server, bytes[:])
	return message{int64(binary.BigEndian.Uint64(bytes[:])), int64(binary.BigEndian.Uint64(bytes[8:]))}, err
}

const (
	openSendBuffer = 4e6
	// paceStep is how often a program that paces itself writes or reads.
	paceStep = 10 * time.Millisecond
)

var readBuffers = sync.Pool{New: func() any { return new([len(zeros)]byte) }}

// application is the programs at both ends of one connection.
type application struct {
	scenario *scenario.Scenario
	conn     *emulator.Conn
	asked    time.Time // when the request was sent that the server has yet to read

	written, allowed int64 // the server's counts
	read, grantedAt  int64 // the client's
	stalled          bool
}

func newApplication(s *scenario.Scenario, conn *emulator.Conn, asked time.Time) *application {
	return &application{scenario: s, conn: conn, asked: asked, allowed: cmp.Or(s.Sender.FlowWindow.Bytes, math.MaxInt64)}
}

// respond makes one exchange, and returns the time that counts.
func (a *application) respond(ctx context.Context, bytes int64, last bool) (time.Duration, error) {
	start, err := a.request()
	if err != nil {
		return 0, err
	}
	var trickle scenario.Trickle
	if last {
		trickle = a.scenario.Sender.Trickle
	}
	group, ctx := errgroup.WithContext(ctx)
	// Whichever end fails first frees the other.
	closing := func(err error) error {
		if err != nil {
			_ = a.conn.Close()
		}
		return err
	}
	group.Go(func() (err error) {
		if trickle.Writes > 0 {
			start, err = a.trickle(ctx, trickle)
		}
		if err == nil {
			err = a.write(ctx, bytes, a.scenario.Sender.WriteRate)
		}
		return closing(err)
	})
	err = closing(a.receive(ctx, int64(trickle.Writes)*trickle.Bytes+bytes))
	end := time.Now()
	err = cmp.Or(group.Wait(), err)
	return end.Sub(start), err
}

// request returns when the server has one, if there are any, with the time at which the clock starts.
func (a *application) request() (start time.Time, err error) {
	serves := scenario.Serves(a.scenario)
	if start, a.asked = a.asked, (time.Time{}); start.IsZero() && (serves || a.scenario.Requests > 0) {
		start, err = time.Now(), message{Wanted: 1}.send(a.conn.Receiver)
	}
	if err == nil && !start.IsZero() {
		err = a.awaitRequest()
	}
	if !serves {
		start = time.Now()
	}
	return start, err
}

func (a *application) awaitRequest() error {
	for {
		if m, err := a.nextMessage(); err != nil || m.Wanted > 0 {
			return err
		}
	}
}

func (a *application) nextMessage() (message, error) {
	m, err := readMessage(a.conn.Sender)
	a.allowed = max(a.allowed, m.Allowed)
	return m, err
}

// trickle returns when the response was due. A clock that waited for a blocked write would favour the sender that is furthest behind.
func (a *application) trickle(ctx context.Context, t scenario.Trickle) (due time.Time, err error) {
	due = time.Now()
	for range t.Writes {
		due = due.Add(t.Every)
		if err := cmp.Or(a.write(ctx, t.Bytes, 0), sleep(ctx, time.Until(due))); err != nil {
			return due, err
		}
	}
	due = due.Add(t.Rest)
	return due, sleep(ctx, time.Until(due))
}

// inPieces calls move, which may take less than it is offered, until it has taken all bytes. A rate spreads the calls out.
func inPieces(ctx context.Context, bytes, rate int64, move func(most int64) (int64, error)) error {
	piece, began := int64(len(zeros)), time.Now()
	if rate > 0 {
		piece = min(piece, int64(float64(rate)/8*paceStep.Seconds())+1)
	}
	for done := int64(0); done < bytes; {
		if rate > 0 {
			if err := sleep(ctx, time.Duration(float64(done)*8/float64(rate)*float64(time.Second))-time.Since(began)); err != nil {
				return err
			}
		}
		moved, err := move(min(piece, bytes-done))
		if done += moved; err != nil {
			return err
		}
	}
	return nil
}

func (a *application) write(ctx context.Context, bytes, rate int64) error {
	sender := a.scenario.Sender
	return inPieces(ctx, bytes, rate, func(most int64) (int64, error) {
		if a.written == a.allowed {
			_, err := a.nextMessage()
			return 0, err
		}
		most = min(most, cmp.Or(sender.LowWater, most), a.allowed-a.written)
		if a.written < sender.Buffer.For {
			most = min(most, sender.Buffer.For-a.written)
		}
		if err := a.sizeSendBuffer(); err != nil {
			return 0, err
		}
		n, err := a.conn.Sender.Write(zeros[:most])
		a.written += int64(n)
		return int64(n), err
	})
}

func (a *application) sizeSendBuffer() error {
	narrow := a.scenario.Sender.Buffer
	switch {
	case narrow.Bytes == 0, a.written != 0 && a.written != narrow.For:
		return nil
	case a.written == narrow.For:
		narrow.Bytes = openSendBuffer
	}
	return control(a.conn.Sender, func(fd int) error {
		return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, int(narrow.Bytes))
	})
}

func (a *application) receive(ctx context.Context, bytes int64) error {
	buffer, _ := readBuffers.Get().(*[len(zeros)]byte)
	defer readBuffers.Put(buffer)
	stall, window := a.scenario.Receiver.Stall, a.scenario.Sender.FlowWindow
	return inPieces(ctx, bytes, a.scenario.Receiver.ReadRate, func(most int64) (int64, error) {
		if !a.stalled && a.read >= stall.After {
			a.stalled = true
			return 0, sleep(ctx, stall.For)
		}
		n, err := a.conn.Receiver.Read(buffer[:most])
		a.read += int64(n)
		// Like HTTP/2's clients, it renews the window when half of it is used.
		if err == nil && a.grantedAt < window.For && a.read >= min(a.grantedAt+window.Bytes/2, window.For) {
			update := message{Allowed: a.read + window.Bytes}
			if a.grantedAt = a.read; a.read >= window.For {
				update.Allowed = math.MaxInt64
			}
			err = update.send(a.conn.Receiver)
		}
		return int64(n), err
	})
}
