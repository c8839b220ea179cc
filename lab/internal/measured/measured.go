// Package measured embeds what others have measured of paths and traffic. NOTICE.md credits them.
package measured

import (
	"embed"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

//go:embed *.csv
var files embed.FS

// row is a line of a table: its first cell as text, and all cells as numbers.
type row struct {
	key   string
	cells []float64
}

func table(name string) func() []row {
	return sync.OnceValue(func() (rows []row) {
		text, err := files.ReadFile(name)
		if err != nil {
			panic(err)
		}
		for _, line := range strings.Fields(string(text))[1:] {
			cells := strings.Split(line, ",")
			r := row{key: cells[0]}
			for _, cell := range cells {
				number, _ := strconv.ParseFloat(cell, 64) // only a country's code is no number
				r.cells = append(r.cells, number)
			}
			rows = append(rows, r)
		}
		return rows
	})
}

var (
	connections = table("connections.csv")
	countries   = table("countries.csv")
	sizes       = table("sizes.csv")
	pages       = table("pages.csv")
)

// Path is what a download test saw.
type Path struct {
	Rate int64 // bits per second
	RTT  time.Duration
}

func milliseconds(ms float64) time.Duration { return time.Duration(ms * float64(time.Millisecond)) }

// DrawPath returns one of the recorded tests.
func DrawPath(dice *rand.Rand) Path {
	test := connections()[dice.IntN(len(connections()))].cells
	return Path{int64(test[0] * 1e6), milliseconds(test[1])}
}

// percentiles are those of countries.csv.
var percentiles = []float64{5, 10, 25, 50, 75, 90, 95}

// DrawPathIn draws a rate and an RTT from a country's percentiles, each on its own.
// It reports whether the country's code is known.
func DrawPathIn(country string, dice *rand.Rand) (Path, bool) {
	i := slices.IndexFunc(countries(), func(r row) bool { return r.key == country })
	if i < 0 {
		return Path{}, false
	}
	rates, rtts := countries()[i].cells[1:], countries()[i].cells[1+len(percentiles):]
	return Path{int64(atPercentile(rates, 100*dice.Float64()) * 1e6), milliseconds(atPercentile(rtts, 100*dice.Float64()))}, true
}

// atPercentile interpolates on a logarithmic scale. The tails get the outermost values.
func atPercentile(values []float64, percentile float64) float64 {
	above, _ := slices.BinarySearch(percentiles, percentile)
	if above == 0 || above == len(percentiles) {
		return values[max(above-1, 0)]
	}
	share := (percentile - percentiles[above-1]) / (percentiles[above] - percentiles[above-1])
	return math.Pow(values[above-1], 1-share) * math.Pow(values[above], share)
}

// WebSize returns a percentile, from 1 to 99, of the sizes of a CDN's web responses.
func WebSize(percentile int) int64 { return int64(sizes()[percentile-1].cells[1] * 1e3) }

// VideoSize is [WebSize] for video.
func VideoSize(percentile int) int64 { return int64(sizes()[percentile-1].cells[2] * 1e3) }

// Fetch is one request of a recorded page load.
type Fetch struct {
	Connection  int
	Multiplexed bool
	Start, End  time.Duration // of the request and, as far as is known, of its response
	Bytes       int64
}

// Pages returns the recorded page loads.
func Pages() (loads [][]Fetch) {
	for _, r := range pages() {
		page, start := int(r.cells[0]), milliseconds(r.cells[3])
		if page > len(loads) {
			loads = append(loads, nil)
		}
		loads[page-1] = append(loads[page-1], Fetch{
			Connection: int(r.cells[1]), Multiplexed: r.cells[2] != 0, Start: start, End: start + milliseconds(r.cells[4]), Bytes: int64(r.cells[5]),
		})
	}
	return loads
}
