// Package plot draws the lab's results as SVG. Colours and fonts come from [Style], so that a page
// can hold many plots and follow the reader's theme.
package plot

import (
	_ "embed"
	"fmt"
	"html"
	"strings"
)

// Style is the CSS that every figure needs.
//
//go:embed style.css
var Style string

// Figure is one drawing.
type Figure struct {
	width, height float64
	title         string
	body          strings.Builder
}

type point struct{ x, y float64 }

// glyph is a generous width for one character of the labels.
const glyph = 6.6

func textWidth(text string) float64 { return glyph * float64(len([]rune(text))) }

// shorten cuts the middle out of text that is wider than room, since variants differ at their ends.
func shorten(text string, room float64) string {
	runes, fit := []rune(text), max(int(room/glyph), 3)
	if len(runes) <= fit {
		return text
	}
	head := (fit - 1) / 2
	return string(runes[:head]) + "…" + string(runes[len(runes)-(fit-1-head):])
}

// Inline returns the figure for a page that has the [Style].
func (f *Figure) Inline() string { return f.svg("", "") }

// File returns the figure as a document of its own.
func (f *Figure) File() string {
	return f.svg(fmt.Sprintf(` xmlns="http://www.w3.org/2000/svg" width="%.0f" height="%.0f"`, f.width, f.height),
		"<style>\n"+Style+`</style><rect class="paper" width="100%" height="100%" rx="8"/>`+"\n")
}

func (f *Figure) svg(attributes, preamble string) string {
	return fmt.Sprintf(`<svg%s class="plot" role="img" viewBox="0 0 %.0f %.0f" aria-label="%s">`+"\n%s%s</svg>\n",
		attributes, f.width, f.height, html.EscapeString(f.title), preamble, f.body.String())
}

func (f *Figure) place(other *Figure, at point) {
	fmt.Fprintf(&f.body, `<g transform="translate(%.0f %.0f)">`+"\n%s</g>\n", at.x, at.y, other.body.String())
}

func (f *Figure) text(class string, at point, text string) {
	fmt.Fprintf(&f.body, `<text class="%s" x="%.1f" y="%.1f">%s</text>`+"\n", class, at.x, at.y, html.EscapeString(text))
}

// box shows its hint when it is pointed at.
func (f *Figure) box(class string, at point, width, height float64, hint string) {
	fmt.Fprintf(&f.body, `<rect class="%s" x="%.1f" y="%.1f" width="%.1f" height="%.1f"><title>%s</title></rect>`+"\n",
		class, at.x, at.y, width, height, html.EscapeString(hint))
}

func (f *Figure) dot(class string, at point) {
	fmt.Fprintf(&f.body, `<circle class="%s" cx="%.1f" cy="%.1f" r="4"/>`+"\n", class, at.x, at.y)
}

func (f *Figure) line(class string, points ...point) {
	fmt.Fprintf(&f.body, `<polyline class="%s" points="`, class)
	for _, p := range points {
		fmt.Fprintf(&f.body, "%.1f,%.1f ", p.x, p.y)
	}
	f.body.WriteString(`"/>` + "\n")
}
