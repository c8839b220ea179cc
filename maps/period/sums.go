package period

import (
	"encoding/json"
	"fmt"
	"slices"

	"ssctl/bpf"
)

const microsecondsPerSecond = 1e6

// ByCause has a figure for each of [bpf.Causes]. In JSON it is an object with their names.
type ByCause [len(bpf.Breakdown{}.Shares)]float64

// MarshalJSON keeps the causes in their order.
func (b ByCause) MarshalJSON() ([]byte, error) {
	text := []byte("{")
	for i, cause := range bpf.Causes() {
		text = fmt.Appendf(text, "%q:%g,", cause.Name, b[i])
	}
	return append(text[:len(text)-1], '}'), nil
}

// UnmarshalJSON passes over causes that it does not know.
func (b *ByCause) UnmarshalJSON(text []byte) error {
	var byName map[string]float64
	err := json.Unmarshal(text, &byName)
	for i, cause := range bpf.Causes() {
		b[i] = byName[cause.Name]
	}
	return err
}

// Plus adds a multiple of other.
func (b ByCause) Plus(other ByCause, times float64) ByCause {
	for i := range b {
		b[i] += times * other[i]
	}
	return b
}

// Responses sums up the responses of one size.
type Responses struct {
	Size        string  `json:"size"`
	Count       uint64  `json:"count"`
	Seconds     float64 `json:"seconds"`
	Bytes       uint64  `json:"bytes"`
	ResentBytes uint64  `json:"resent_bytes"`
	Spent       ByCause `json:"seconds_by_cause,omitzero"`
	// Buckets is as in [bpf.Responses], without the zeros at its end.
	Buckets []uint64 `json:"buckets,omitempty"`
}

// Plus returns the sums of both.
func (r Responses) Plus(other Responses) Responses {
	buckets := make([]uint64, max(len(r.Buckets), len(other.Buckets)))
	copy(buckets, r.Buckets)
	for i, count := range other.Buckets {
		buckets[i] += count
	}
	return Responses{r.Size, r.Count + other.Count, r.Seconds + other.Seconds, r.Bytes + other.Bytes, r.ResentBytes + other.ResentBytes, r.Spent.Plus(other.Spent, 1), buckets}
}

// Cell is a [bpf.Cell] that holds something, and its place.
type Cell struct {
	Band  int `json:"rtt_band"`
	Class int `json:"size_class"`
	bpf.Cell
}

// Breakdown is a [bpf.Breakdown] in plain units. Its logarithms are to base 2.
type Breakdown struct {
	Connections float64 `json:"connections"`
	Seconds     float64 `json:"seconds"`
	Shares      ByCause `json:"shares"`
	Room        float64 `json:"log_room"`
	RoomSquares float64 `json:"log_room_squares"`
}

// Plus returns the sums of both.
func (b Breakdown) Plus(other Breakdown) Breakdown {
	return Breakdown{b.Connections + other.Connections, b.Seconds + other.Seconds, b.Shares.Plus(other.Shares, 1), b.Room + other.Room, b.RoomSquares + other.RoomSquares}
}

// SetTimings takes in what the kernel has timed.
func (a *ArmReading) SetTimings(t *bpf.Timings) {
	a.Connections, a.Unfinished = t.Connections, t.Unfinished
	if t.LatelyDue > 0 || t.Connections == 0 { // Older code counts neither.
		a.Overdue = new(t.Overdue)
	}
	a.Spare, a.Proxied, a.Multipath, a.NoMemory = t.Spare, t.Proxied, t.Multipath, t.NoMemory
	a.Small, a.Large = breakdownOf(t.Breakdowns[0]), breakdownOf(t.Breakdowns[1])
	for i, size := range bpf.ResponseSizes() {
		sums := t.Responses[i]
		responses := Responses{Size: size.Name, Count: sums.Count, Seconds: float64(sums.Microseconds) / microsecondsPerSecond, Bytes: sums.Bytes, ResentBytes: sums.ResentBytes}
		for cause, spent := range t.Spent[i] {
			responses.Spent[cause] = float64(spent) / microsecondsPerSecond
		}
		buckets := sums.Buckets[:]
		for len(buckets) > 0 && buckets[len(buckets)-1] == 0 {
			buckets = buckets[:len(buckets)-1]
		}
		responses.Buckets = slices.Clone(buckets)
		a.Responses = append(a.Responses, responses)
	}
	for band := range t.ByConnection {
		a.ByConnection = appendCells(a.ByConnection, band, t.ByConnection[band][:])
		a.ByResponse = appendCells(a.ByResponse, band, t.ByResponse[band][:])
	}
}

// A connection that moves between sums while the CPUs are being read can leave one below zero.

func appendCells(to []Cell, band int, cells []bpf.Cell) []Cell {
	for class, cell := range cells {
		if cell.Connections > 0 {
			to = append(to, Cell{band, class, cell})
		}
	}
	return to
}

func breakdownOf(sums bpf.Breakdown) (b Breakdown) {
	if sums.Connections <= 0 {
		return b
	}
	plain := func(sum int64, scale float64) float64 { return float64(max(sum, 0)) / scale }
	for cause, share := range sums.Shares {
		b.Shares[cause] = plain(share, bpf.LossScale)
	}
	b.Connections, b.Seconds = float64(sums.Connections), plain(sums.Microseconds, microsecondsPerSecond)
	b.Room, b.RoomSquares = plain(sums.Room, bpf.LogScale), plain(sums.RoomSquares, bpf.LogScale*bpf.LogScale)
	return b
}
