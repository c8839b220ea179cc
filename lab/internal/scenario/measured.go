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
	return selectDrawn("measured", selector, func(number int) draft { return measuredDraft(seed, number, country) })
}

// measuredDraft draws a path that depends on its seed, number and country alone. Only its rate and RTT were measured.
func measuredDraft(seed uint64, number int, country string) draft {
	dice := rand.New(rand.NewPCG(seed, uint64(number)<<32))
	between := logUniform(dice)
	name, path := fmt.Sprintf("measured-%d", number), measured.DrawPath(dice)
	if country != "" {
		name += ":" + country
		path, _ = measured.DrawPathIn(country, dice)
	}
	// A lower RTT is that of a proxy, not of an access link.
	rate, rtt := max(float64(path.Rate), leastRate), min(max(path.RTT.Seconds(), 0.001), 5)
	texts := map[string]string{
		"rate": units.Rate(int64(rate)), "rtt": inMilliseconds(rtt),
		"buffer": units.Size(int64(max(between(0.5, 4)*rate/8*rtt, 48e3))),
		"size":   units.Size(int64(min(4e6, 2*rate/8))),
	}
	switch dice.IntN(4) {
	case 0:
		texts["noise"] = inMilliseconds(rtt * between(0.05, 0.2))
	case 1:
		texts["batch"] = inMilliseconds(min(between(0.002, 0.008), rtt/4))
	}
	return drawn(name, texts)
}
