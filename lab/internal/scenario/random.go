package scenario

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
)

// selectDrawn reads "KIND:N" for the first N paths of a draw, or "KIND-N" for the Nth alone.
func selectDrawn(kind, selector string, draw func(number int) draft) (drafts []draft, err error) {
	rest := strings.TrimPrefix(selector, kind)
	if !strings.HasPrefix(rest, ":") && !strings.HasPrefix(rest, "-") {
		return nil, invalid.Errorf("%q does not say how many paths to draw; write it like %s:20", selector, kind)
	}
	last, err := countWithin(1, mostScenarios)(rest[1:])
	if err != nil {
		return nil, fmt.Errorf("%s: %w", selector, err)
	}
	first := 1
	if rest[0] == '-' {
		first = last
	}
	for number := first; number <= last; number++ {
		drafts = append(drafts, draw(number))
	}
	return drafts, nil
}

func drawn(name string, texts map[string]string) draft {
	d := blank.with(nil)
	for key, text := range texts {
		d.values[key] = value{text, key}
	}
	d.name = name
	return d
}

// logUniform draws evenly on a logarithmic scale.
func logUniform(dice *rand.Rand) func(least, most float64) float64 {
	return func(least, most float64) float64 { return least * math.Pow(most/least, dice.Float64()) }
}

func inMilliseconds(seconds float64) string { return units.Number(seconds*1e3) + "ms" }

// randomDraft draws a path that depends on its seed and number alone.
func randomDraft(seed uint64, number int) draft {
	dice := rand.New(rand.NewPCG(seed, uint64(number)))
	between, ms := logUniform(dice), inMilliseconds

	rate, rtt := between(1e6, 500e6), between(0.001, 0.6)
	// No device has a buffer smaller than the first window, however small its path's BDP is.
	buffer := max(between(0.1, 10)*rate/8*rtt, 15e3)
	// Two seconds of the line, and less where round trips are long, keep a run to some seconds.
	size := between(50e3, min(50e6, 2*rate/8, 3e6/rtt))
	texts := map[string]string{
		"rate": units.Rate(int64(rate)), "rtt": ms(rtt), "buffer": units.Size(int64(buffer)), "size": units.Size(int64(size)),
	}
	// Each kind of jitter is on about a third of the paths, and a fifth of them have none.
	const share = 1.0 / 3
	if dice.Float64() < share {
		texts["noise"] = ms(rtt * between(0.02, 0.3))
	}
	if dice.Float64() < share {
		texts["swing"] = fmt.Sprintf("%s at %sHz", ms(rtt*between(0.05, 0.5)), units.Number(between(0.1, 0.5)/rtt))
	}
	if dice.Float64() < share {
		texts["spike"] = fmt.Sprintf("%s for %s at %s", ms(rtt*between(0.1, 0.6)), ms(rtt*between(1, 3)), ms(rtt*between(2, 8)))
	}
	if dice.Float64() < share {
		texts["batch"] = ms(min(rtt*between(0.05, 0.5), 0.02))
		if dice.Float64() < share {
			texts["thin"] = "on"
		}
	}
	return drawn(fmt.Sprintf("random-%d", number), texts)
}
