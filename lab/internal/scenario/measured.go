package scenario

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
	"ssctl/lab/internal/measured"
)

// selectMeasured reads "measured:N" or "measured-N", with or without ":COUNTRY".
func selectMeasured(selector string, seed uint64) ([]draft, error) {
	country := ""
	if i := strings.LastIndex(selector, ":"); i > len("measured") {
		selector, country = selector[:i], strings.ToUpper(selector[i+1:])
		if _, known := measured.DrawPathIn(country, rand.New(rand.NewPCG(0, 0))); !known {
			return nil, invalid.Errorf("there are no measurements of the country %q; give its two-letter ISO code, as in measured:20:BR", country)
		}
	}
	return selectDrawn("measured", selector, func(number int) (draft, error) { return measuredDraft(seed, number, country), nil })
}

// measuredDraft draws a path that depends on its seed, number and country alone. Only its rate and RTT were measured.
func measuredDraft(seed uint64, number int, country string) draft {
	d := &dice{Rand: rand.New(rand.NewPCG(seed, uint64(number)<<32))}
	name, path := fmt.Sprintf("measured-%d", number), measured.DrawPath(d.Rand)
	if country != "" {
		name += ":" + country
		path, _ = measured.DrawPathIn(country, d.Rand)
	}
	// A lower RTT is that of a proxy, not of an access link.
	rate, rtt := max(float64(path.Rate), leastRate), min(max(path.RTT.Seconds(), 0.001), 5)
	given := texts{
		"rate": units.Rate(int64(rate)), "rtt": timeText(rtt),
		"buffer": units.Size(int64(max(d.between(0.5, 4)*rate/8*rtt, 48e3))),
		"size":   units.Size(int64(min(4e6, 2*rate/8))),
	}
	switch d.IntN(4) {
	case 0:
		given["noise"] = timeText(rtt * d.between(0.05, 0.2))
	case 1:
		given["batch"] = timeText(min(d.between(0.002, 0.008), rtt/4))
	}
	return drawn(name, given)
}
