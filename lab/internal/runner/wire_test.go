package runner

import (
	"math"
	"testing"

	"ssctl/lab/emulator"
)

func TestTheWireCounterTellsNewBytesFromResentOnes(t *testing.T) {
	var wire wireCounter
	var path emulator.Path
	wire.attach(&path)
	const last = math.MaxUint32
	for _, segment := range []emulator.Segment{
		{At: 7, SYN: true},
		{FromSender: true, SYN: true, Seq: last - 100},
		{FromSender: true, SYN: true, Seq: last - 100},
		{FromSender: true, Seq: last - 99, Payload: 1000},
		{FromSender: true, Seq: 900, Payload: 1000},
		{FromSender: true, Seq: last - 99, Payload: 1000},
		{FromSender: true, Seq: 1800, Payload: 300},
		{At: 9, SYN: true, PeerPort: 1},
		{FromSender: true, SYN: true, PeerPort: 1},
		{FromSender: true, Seq: 1, Payload: 5, PeerPort: 1},
		{FromSender: true, SYN: true, PeerPort: 2, Rival: true},
		{Seq: 1, Payload: 50},
	} {
		path.Filter(segment)
	}
	if got, want := wire.totals(), (wireTotals{firstSYN: 7, connections: 2, bytes: 2205, resentBytes: 1100, resentSegments: 2}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
