package field_test

import (
	"io"
	"testing"

	"golang.org/x/sys/unix"

	"ssctl/lab/emulator"
)

//vm:virtualtime
func TestAFINThatTimesOutIsACloseInSlowStart(t *testing.T) {
	each(t, pairs("vanished", "vanished after its own FIN", "came back"), func(a *attempt, pair string) {
		name, client := split(pair)
		b := a.bed(name, emptyPath())
		f := b.accept(handshake{})
		f.send(14 * mss)
		if client == "vanished after its own FIN" {
			check(f.Receiver.CloseWrite())
			get(io.ReadAll(f.Sender))
		}
		b.change(func(p *emulator.Path) { p.BlackHole = true })
		check(f.Sender.CloseWrite())
		a.await("a timeout", func() bool { return f.info().Retransmits > 0 })
		if client == "came back" {
			b.change(func(p *emulator.Path) { p.BlackHole = false })
			a.await("the FIN's ACK", func() bool { return f.info().State == unix.BPF_TCP_FIN_WAIT2 })
		}
		check(f.Close())
		a.await("the close", func() bool { return b.count("total.flows_closed") == 1 })
		b.wantCount("total.closed_in_slow_start", 1)
		b.wantCount("total.retransmitting_flows", 0)
		b.wantCount("exit.", 0)
	})
}

//vm:virtualtime
func TestAPacedRecoveryEndsThoughOnlyTheFINIsLeft(t *testing.T) {
	try(t, func(a *attempt) {
		b := a.bed("hystartpp", path(60*ms, 90, 22))
		check(b.EnlargeBuffers())
		f := b.dial()
		get(f.Sender.Write(make([]byte, 310*mss)))
		check(f.Sender.CloseWrite())
		get(io.Copy(io.Discard, f.Receiver))
		a.await("the FIN's ACK", func() bool { return f.info().State == unix.BPF_TCP_FIN_WAIT2 })
		b.wantExit("loss")
		b.wantCount("live.avoidance", 1)
	})
}

//vm:virtualtime
func TestDataThatTimesOutBeforeAFINIsAnExit(t *testing.T) {
	try(t, func(a *attempt) {
		b := a.bed("glide", emptyPath())
		f := b.accept(handshake{})
		f.send(14 * mss)
		b.change(func(p *emulator.Path) { p.BlackHole = true })
		get(f.Sender.Write([]byte{0}))
		check(f.Sender.CloseWrite())
		b.report("exit")
		b.wantExit("timeout")
	})
}
