// Package traffic says what clients ask of a server: visits drawn from measurements, or read from a recording.
package traffic

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"ssctl/internal/text/units"
)

// Request is one exchange of a visit.
type Request struct {
	Connection int           // counted from 0 in the order of first use
	After      int           // the earlier request whose response it waits for, or [Arrival]
	Pause      time.Duration // how long it waits after that
	Pipelined  bool          // it need not wait for its connection's earlier responses, as in HTTP/2
	Bytes      int64         // of the response
}

// Arrival is what a request waits for if it waits for no response.
const Arrival = -1

// Visit is all that one client asks for in one go.
type Visit struct {
	Prefix, Host int // the client's network and its number there, both counted from 0
	Requests     []Request
}

// Return reports whether an earlier visit of the run came from the same prefix.
func Return(visits []Visit, i int) bool { return i > 0 && visits[i-1].Prefix == visits[i].Prefix }

// Source is a kind of traffic. The zero value is none.
type Source struct {
	Name     string    // one of [Models], or a file
	Visits   int       // in each run; the kind's usual number if zero
	Recorded []Request // what a file holds
}

func (s *Source) count() int { return cmp.Or(s.Visits, s.model().visits) }

// Kind does not give away a file's name, which browsers take from the site's.
func (s *Source) Kind() string {
	if s.Recorded != nil {
		return "recording"
	}
	return s.Name
}

func (s *Source) String() string {
	visits := fmt.Sprintf("%d visits", s.count())
	if s.count() == 1 {
		visits = "1 visit"
	}
	if s.Recorded == nil {
		return visits + " of " + s.Name
	}
	var bytes, connections int64
	for _, request := range s.Recorded {
		bytes, connections = bytes+request.Bytes, max(connections, int64(request.Connection)+1)
	}
	return fmt.Sprintf("%s of a recording (%s; requests: %d; connections: %d)", visits, units.Size(bytes), len(s.Recorded), connections)
}

// Draw returns the visits of one run. They depend on the seed and on the path's lowest rate alone.
//
// The first comes from a new prefix, the second from the same client, and the third from its neighbour.
// The fourth begins again with another prefix.
func (s *Source) Draw(seed uint64, rate int64) []Visit {
	visits := make([]Visit, s.count())
	for i := range visits {
		dice := rand.New(rand.NewPCG(seed, uint64(i)<<32))
		visits[i] = Visit{Prefix: i / 3, Host: i % 3 / 2, Requests: s.model().draw(dice, rate)}
	}
	return visits
}

func (s *Source) model() model {
	if known, ok := models[s.Name]; ok {
		return known
	}
	return model{visits: 2, draw: func(*rand.Rand, int64) []Request { return s.Recorded }}
}

// carried returns the bytes that a line carries in the given time.
func carried(rate int64, in time.Duration) int64 { return int64(float64(rate) / 8 * in.Seconds()) }

// head returns the first requests, whose responses add up to at most so many bytes. The last may be cut short.
func head(requests []Request, bytes int64) []Request {
	for i, request := range requests {
		if request.Bytes >= bytes {
			request.Bytes = bytes
			return append(slices.Clone(requests[:i]), request)
		}
		bytes -= request.Bytes
	}
	return requests
}
