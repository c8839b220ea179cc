package traffic

import (
	"cmp"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"ssctl/lab/internal/measured"
)

// model is a way to draw the requests of one visit.
type model struct {
	visits int
	draw   func(dice *rand.Rand, rate int64) []Request
}

var models = map[string]model{"web": {6, web}, "video": {2, video}, "api": {3, api}, "pages": {2, page}}

// Models returns the names of the built-in kinds of traffic.
func Models() []string { return slices.Sorted(maps.Keys(models)) }

// These keep a run on the slowest link to some seconds, counted at line rate.
const (
	longestResponse = 2 * time.Second
	longestPage     = 5 * time.Second
)

// inTurn makes requests on one connection, each after the last one's response.
func inTurn(count int, rate int64, next func() (bytes int64, pause time.Duration)) []Request {
	requests := make([]Request, count)
	for i := range requests {
		bytes, pause := next()
		requests[i] = Request{After: i - 1, Pause: pause, Bytes: min(bytes, carried(rate, longestResponse))}
	}
	requests[0].Pause = 0
	return requests
}

// between draws evenly on a logarithmic scale.
func between(dice *rand.Rand, least, most time.Duration) time.Duration {
	return time.Duration(float64(least) * math.Pow(float64(most)/float64(least), dice.Float64()))
}

// web reuses its connection for three requests in five. Page loads do so for 69 %.
func web(dice *rand.Rand, rate int64) []Request {
	return inTurn(1+dice.IntN(4), rate, func() (bytes int64, pause time.Duration) {
		if dice.Float64() < 0.3 {
			pause = 900 * time.Millisecond
		}
		return measured.WebSize(1 + dice.IntN(99)), pause
	})
}

func video(dice *rand.Rand, rate int64) []Request {
	return inTurn(4, rate, func() (int64, time.Duration) {
		return measured.VideoSize(1 + dice.IntN(99)), between(dice, 500*time.Millisecond, 2*time.Second)
	})
}

// api takes the web's sizes below 100 kB, for want of measurements of its own.
func api(dice *rand.Rand, rate int64) []Request {
	return inTurn(10, rate, func() (int64, time.Duration) {
		return measured.WebSize(1 + dice.IntN(86)), between(dice, 10*time.Millisecond, time.Second)
	})
}

var pages = sync.OnceValue(func() (loads [][]Request) {
	for _, fetches := range measured.Pages() {
		loads = append(loads, replay(fetches, time.Second))
	}
	return loads
})

func page(dice *rand.Rand, rate int64) []Request {
	return head(pages()[dice.IntN(len(pages()))], carried(rate, longestPage))
}

// longestWave keeps a busy recording from becoming a chain of hundreds of round trips.
const longestWave = 200 * time.Millisecond

// replay turns a recording into requests that follow the path under test, not the recorded one. Recordings do not say
// what caused a request. So they are cut into waves, each of which waits for the response that ended last before it.
// A wave begins when the last has gone on for long enough, or when no response is outstanding.
func replay(fetches []measured.Fetch, longestPause time.Duration) []Request {
	slices.SortStableFunc(fetches, func(a, b measured.Fetch) int { return cmp.Compare(a.Start, b.Start) })
	requests, connections := make([]Request, len(fetches)), Numbering[int]{}
	after, since := Arrival, fetches[0].Start
	waveStart, busyUntil := since, since
	for i, fetch := range fetches {
		if fetch.Start >= min(waveStart+longestWave, busyUntil) {
			waveStart = fetch.Start
			for j, earlier := range fetches[:i] {
				if earlier.End > since && earlier.End <= waveStart {
					after, since = j, earlier.End
				}
			}
		}
		busyUntil = max(busyUntil, fetch.End)
		requests[i] = Request{
			Connection: connections.Of(fetch.Connection), After: after, Pause: min(waveStart-since, longestPause) + fetch.Start - waveStart,
			Pipelined: fetch.Multiplexed, Bytes: fetch.Bytes,
		}
	}
	return requests
}

// Numbering counts keys from 0, in the order of their first use.
type Numbering[K comparable] map[K]int

// Of returns the key's number.
func (n Numbering[K]) Of(key K) int {
	if _, ok := n[key]; !ok {
		n[key] = len(n)
	}
	return n[key]
}
