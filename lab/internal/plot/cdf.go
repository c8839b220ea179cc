package plot

import (
	"fmt"
	"math"
	"slices"

	"ssctl/internal/text/units"
)

// Series is the ratios of one curve of a [CDF].
type Series struct {
	Name   string
	Ratios []float64 // above zero, in any order
}

// The layout of a CDF, in pixels. Its width and margins are those of a flow's figure.
const (
	cdfTop, cdfBottom = 40, 230
	cdfLegendTop      = 280
	cdfLegendPitch    = 17
	// colours is how many the style has for curves. Further curves repeat them with dashes.
	colours = 6
)

// CDF draws for each series the share of its ratios up to each value. The scale is logarithmic and shows
// everything from least to most, so that figures can share it and no slow outlier is cut off.
func CDF(title, xLabel string, series []Series, least, most float64) *Figure {
	least, most = min(least, 1), max(most, 1.5)
	f := &Figure{width: flowWidth, height: cdfLegendTop + cdfLegendPitch*float64(len(series)), title: title}
	f.text("name", point{left, 18}, title)
	p := panel{f, axis{math.Log(most / least), left, right}, axis{100, cdfBottom, cdfTop}}
	p.grid(5, " %")
	for _, ratio := range ratioTicks(least, most) {
		x := p.x.at(math.Log(ratio / least))
		p.line("grid", point{x, cdfTop}, point{x, cdfBottom + 4})
		p.text("faint middle", point{x, cdfBottom + 16}, units.Number(ratio))
	}
	f.text("faint middle", point{(left + right) / 2, cdfBottom + 33}, xLabel)
	for i, s := range series {
		class, y := fmt.Sprintf("curve colour%d dash%d", i%colours, i/colours%3), cdfLegendTop+cdfLegendPitch*float64(i)
		f.line(class, point{left, y}, point{left + 22, y})
		f.text("label", point{left + 28, y + 4}, shorten(s.Name, right-left-28))
		var steps []point
		for rank, ratio := range slices.Sorted(slices.Values(s.Ratios)) {
			x, step := math.Log(ratio/least), 100/float64(len(s.Ratios))
			steps = append(steps, p.at(x, step*float64(rank)), p.at(x, step*float64(rank+1)))
		}
		f.line(class, thin(steps)...)
	}
	return f
}

// ratioTicks returns round ratios, 1 among them, whose labels keep apart on a logarithmic scale.
func ratioTicks(least, most float64) []float64 {
	const labels = 9
	apart, ticks := math.Pow(most/least, 1.0/labels), []float64{1}
	for decade := 1.0; decade < most; decade *= 10 {
		for _, factor := range []float64{1.1, 1.25, 1.5, 2, 3, 5, 10} {
			if ratio := factor * decade; ratio <= most && ratio >= apart*ticks[len(ticks)-1] {
				ticks = append(ticks, ratio)
			}
		}
	}
	for _, ratio := range []float64{0.8, 0.5, 0.2, 0.1} {
		if ratio >= least && ratio*apart <= ticks[0] {
			ticks = slices.Insert(ticks, 0, ratio)
		}
	}
	return ticks
}
