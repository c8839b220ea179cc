// Package traffic keeps connections busy on loopback and notices when one
// breaks, so that a test can show that what it did meanwhile harmed none.
package traffic

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	blockSize = 64 << 10
	pause     = 200 * time.Millisecond
	maxRounds = 20_000
)

// Run echoes blocks over one lasting connection and over a new one each round,
// until the context ends. It calls onRound with the congestion control of each
// new connection.
func Run(ctx context.Context, onRound func(cc string)) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer listener.Close()
	go echo(listener)
	lasting, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		return err
	}
	defer lasting.Close()

	for range maxRounds {
		last := ctx.Err() != nil // one whole round follows whatever the caller did
		cc, err := visit(listener.Addr())
		if err := errors.Join(err, exchange(lasting)); err != nil || last {
			return err
		}
		onRound(cc)
		time.Sleep(pause)
	}
	return errors.New("nobody stopped the traffic")
}

func echo(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		go func() {
			defer conn.Close()
			_, _ = io.Copy(conn, conn) // the other end reports failures
		}()
	}
}

func visit(address net.Addr) (cc string, err error) {
	conn, err := net.Dial("tcp", address.String())
	if err != nil {
		return "", err
	}
	defer conn.Close()
	if err := exchange(conn); err != nil {
		return "", err
	}
	return CongestionControl(conn.(syscall.Conn))
}

func exchange(conn net.Conn) error {
	sent, received := make([]byte, blockSize), make([]byte, blockSize)
	rand.Read(sent)
	if err := conn.SetDeadline(time.Now().Add(time.Minute)); err != nil {
		return err
	}
	if _, err := conn.Write(sent); err != nil {
		return err
	}
	if _, err := io.ReadFull(conn, received); err != nil {
		return err
	}
	if !bytes.Equal(sent, received) {
		return errors.New("the echo differs from what was sent")
	}
	return nil
}

// CongestionControl returns the name of the one that a socket runs.
func CongestionControl(socket syscall.Conn) (name string, err error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return "", err
	}
	controlErr := raw.Control(func(fd uintptr) {
		name, err = unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION)
	})
	return name, errors.Join(controlErr, err)
}
