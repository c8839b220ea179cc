package plot

// Legend explains the marks of [Flows].
func Legend() *Figure {
	const middle, mark, gap = 10, 18, 22
	f := &Figure{height: 2 * middle, title: "Legend"}
	stroke := func(class string) func() {
		return func() { f.line(class, point{f.width, middle}, point{f.width + mark, middle}) }
	}
	patch := func(class string) func() {
		return func() { f.box(class, point{f.width, middle - 4}, mark, 8, "") }
	}
	for _, entry := range []struct {
		draw func()
		name string
	}{
		{stroke("window"), "window"},
		{patch("flight"), "in flight"},
		{stroke("bdp"), "BDP"},
		{stroke("full"), "buffer full"},
		{func() { f.dot("exit", point{f.width + mark - 5, middle}) }, "exit"},
		{patch("loss"), "retransmitting"},
		{stroke("rtt"), "smoothed RTT"},
	} {
		entry.draw()
		f.text("faint", point{f.width + mark + 5, middle + 4}, entry.name)
		f.width += mark + 5 + 0.9*textWidth(entry.name) + gap
	}
	return f
}

// Row sets figures of [Flows] side by side, under a title and above their legend.
func Row(title string, figures []*Figure) *Figure {
	const top, bottom = 38, 34
	legend := Legend()
	f := &Figure{width: max(flowWidth*float64(len(figures)), left+legend.width), height: top + flowHeight + bottom, title: title}
	f.text("faint", point{left, 26}, shorten(title, f.width-left))
	for i, figure := range figures {
		f.place(figure, point{float64(i) * flowWidth, top})
	}
	f.place(legend, point{left, top + flowHeight + 2})
	return f
}
