package plot

// Legend explains the marks of [Flows], with a figure for each so that a narrow page can wrap them.
func Legend() (entries []*Figure) {
	const middle, mark, gap = 10, 18, 22
	var f *Figure
	stroke := func(class string) func() {
		return func() { f.line(class, point{0, middle}, point{mark, middle}) }
	}
	patch := func(class string) func() {
		return func() { f.box(class, point{0, middle - 4}, mark, 8, "") }
	}
	for _, entry := range []struct {
		draw func()
		name string
	}{
		{stroke("window"), "window"},
		{patch("flight"), "in flight"},
		{stroke("bdp"), "BDP"},
		{stroke("full"), "buffer full"},
		{func() { f.dot("exit", point{mark - 5, middle}) }, "exit"},
		{patch("loss"), "retransmitting"},
		{stroke("rtt"), "smoothed RTT"},
	} {
		f = &Figure{width: mark + 5 + 0.9*textWidth(entry.name) + gap, height: 2 * middle, title: entry.name}
		entry.draw()
		f.text("faint", point{mark + 5, middle + 4}, entry.name)
		entries = append(entries, f)
	}
	return entries
}

// Row sets figures of [Flows] side by side, under a title and above their legend.
func Row(title string, figures []*Figure) *Figure {
	const top, bottom = 38, 34
	legend := &Figure{}
	for _, entry := range Legend() {
		legend.place(entry, point{legend.width, 0})
		legend.width += entry.width
	}
	f := &Figure{width: max(flowWidth*float64(len(figures)), left+legend.width), height: top + flowHeight + bottom, title: title}
	f.text("faint", point{left, 26}, shorten(title, f.width-left))
	for i, figure := range figures {
		f.place(figure, point{float64(i) * flowWidth, top})
	}
	f.place(legend, point{left, top + flowHeight + 2})
	return f
}
