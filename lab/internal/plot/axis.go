package plot

import (
	"math"

	"ssctl/internal/text/units"
)

// axis maps the values from zero to most onto the pixels between two places.
type axis struct {
	most     float64
	from, to float64
}

func (a axis) at(value float64) float64 {
	return a.from + (a.to-a.from)*min(max(value/a.most, 0), 1)
}

// ticks returns zero and at most count round values after it.
func (a axis) ticks(count int) (values []float64) {
	step := math.Pow(10, math.Floor(math.Log10(a.most/float64(count+1))))
	for _, factor := range []float64{1, 2, 5, 10} {
		if a.most/(step*factor) < float64(count+1) || factor == 10 {
			step *= factor
			break
		}
	}
	for i := 0.0; i*step <= a.most; i++ {
		values = append(values, i*step)
	}
	return values
}

// panel is a rectangle with time along it.
type panel struct {
	*Figure
	x, y axis
}

func (p panel) at(x, y float64) point { return point{p.x.at(x), p.y.at(y)} }

func (p panel) level(class string, y float64) { p.line(class, p.at(0, y), p.at(p.x.most, y)) }

func (p panel) grid(count int, suffix string) {
	for _, y := range p.y.ticks(count) {
		p.level("grid", y)
		p.text("faint end", point{p.x.from - 6, p.y.at(y) + 4}, units.Number(y)+suffix)
	}
}

func (p panel) labelUnit(unit string) { p.text("faint halo", point{p.x.from + 2, p.y.to + 1}, unit) }

func (p panel) labelTimes() {
	for _, x := range p.x.ticks(5) {
		at := point{p.x.at(x), p.y.from}
		p.line("grid", at, point{at.x, at.y + 4})
		p.text("faint middle", point{at.x, at.y + 16}, units.Number(x)+" s")
	}
}

// thin keeps the lowest and the highest point of each pixel's column, so that no peak is lost.
func thin(points []point) (kept []point) {
	for len(points) > 0 {
		low, high, next := 0, 0, 0
		for ; next < len(points) && int(points[next].x) == int(points[0].x); next++ {
			if points[next].y < points[low].y {
				low = next
			}
			if points[next].y > points[high].y {
				high = next
			}
		}
		kept = append(kept, points[min(low, high)])
		if low != high {
			kept = append(kept, points[max(low, high)])
		}
		points = points[next:]
	}
	return kept
}
