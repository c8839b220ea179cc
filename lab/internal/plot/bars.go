package plot

// Bar is one row of [Bars].
type Bar struct {
	Name  string
	Value float64
	Label string // the value, as it is to be read
}

// Bars compares figures of which less is better, and stresses the least.
func Bars(title string, bars []Bar) *Figure {
	const width, top, pitch, thickness, labelRoom, gap = 420, 34, 26, 16, 62, 8
	f := &Figure{width: width, height: top + pitch*float64(len(bars)) + gap, title: title}
	f.text("name", point{gap, 18}, title)
	least, most, nameRoom := bars[0].Value, 0.0, 0.0
	for _, bar := range bars {
		least, most, nameRoom = min(least, bar.Value), max(most, bar.Value), max(nameRoom, textWidth(bar.Name))
	}
	nameRoom = min(nameRoom, width/2)
	x := axis{max(most, 1), nameRoom + 3*gap, width - labelRoom}
	for i, bar := range bars {
		y, class := top+pitch*float64(i), "bar"
		if bar.Value == least {
			class = "bar best"
		}
		f.text("label", point{gap, y + 12}, shorten(bar.Name, nameRoom+1))
		f.box(class, point{x.from, y}, max(x.at(bar.Value)-x.from, 1), thickness, bar.Name+": "+bar.Label)
		f.text("label", point{x.at(bar.Value) + gap, y + 12}, bar.Label)
	}
	return f
}
