package loader

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"io"
	"io/fs"
	"net"
	"os/exec"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

const blockSize = 64 << 10

// pace is the pause of background work, which must not starve an emulated machine.
func pace() time.Duration {
	if kerneltest.InVM() {
		return 500 * time.Millisecond
	}
	return 10 * time.Millisecond
}

// sendTraffic keeps one long connection and a run of short ones busy over loopback, with the default
// congestion control. The receiver answers each block with its checksum. A VM adds delay and loss.
func (f *fixture) sendTraffic() (stop func()) {
	tc := func(args ...string) {
		if kerneltest.InVM() {
			must.OK(f, exec.Command("tc", append([]string{"qdisc"}, args...)...).Run())
		}
	}
	tc("add", "dev", "lo", "root", "netem", "delay", "2ms", "loss", "1%")
	var listener net.Listener
	f.ns.Do(f, func() { listener = must.Get(net.Listen("tcp4", "127.0.0.1:0")) })
	go serveChecksums(listener)

	var blocks atomic.Int64
	sender := func(blocksPerConnection int) (stop func()) {
		var conn net.Conn
		sent := 0
		stopSending := meanwhile(pace(), func() {
			if sent%blocksPerConnection == 0 {
				if conn != nil {
					_ = conn.Close()
				}
				f.ns.Do(f, func() { conn = must.Get(net.Dial("tcp4", listener.Addr().String())) })
			}
			if err := exchangeBlock(conn); err != nil {
				f.Errorf("block %d: %v", sent, err)
			}
			sent++
			blocks.Add(1)
		})
		return func() {
			stopSending()
			kerneltest.HangUp(conn)
		}
	}
	stopShort, stopLong := sender(1), sender(200)
	return func() {
		stopShort()
		stopLong()
		_ = listener.Close()
		tc("del", "dev", "lo", "root")
		f.Logf("%d blocks arrived intact", blocks.Load())
	}
}

func serveChecksums(listener net.Listener) {
	for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
		go func(conn net.Conn) {
			defer conn.Close()
			for sum := sha256.New(); ; sum.Reset() {
				if _, err := io.CopyN(sum, conn, blockSize); err != nil {
					return
				}
				_, _ = conn.Write(sum.Sum(nil))
			}
		}(conn)
	}
}

func exchangeBlock(conn net.Conn) error {
	block, answer := make([]byte, blockSize), make([]byte, sha256.Size)
	must.Get(rand.Read(block))
	_ = conn.SetDeadline(time.Now().Add(2 * time.Minute))
	_, writeErr := conn.Write(block)
	_, readErr := io.ReadFull(conn, answer)
	if sum := sha256.Sum256(block); writeErr == nil && readErr == nil && !bytes.Equal(answer, sum[:]) {
		return errors.New("the checksum differs")
	}
	return errors.Join(writeErr, readErr)
}

// kernelIsEmpty reports whether the machine has no map, program or link.
func kernelIsEmpty() bool {
	_, mapErr := ebpf.MapGetNextID(0)
	_, programErr := ebpf.ProgramGetNextID(0)
	var links link.Iterator
	defer links.Close()
	return errors.Is(mapErr, fs.ErrNotExist) && errors.Is(programErr, fs.ErrNotExist) && !links.Next()
}
