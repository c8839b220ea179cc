package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"

	"ssctl/internal/version"
	"ssctl/lab"
	"ssctl/lab/internal/plot"
)

var (
	//go:embed page.html
	pageText string
	//go:embed page.css
	pageStyle string
)

// mostOpen paths are shown unfolded.
const mostOpen = 16

type page struct {
	*lab.Comparison
	Style                template.CSS
	Version              string
	Runs                 int
	Conclusion, Warnings []string
	Bars                 []template.HTML
	Sections             []section
	Open, HasFlows       bool
	Legend               []template.HTML
	Traffic              []Table
	CDFs                 []template.HTML
	Glossary             []Column
}

type section struct {
	lab.PathInfo
	Conclusion []string
	Table      Table
	Scores     []score
	Flows      []template.HTML
}

// score is one cell of the table of all paths.
type score struct {
	CC, Ratio, Resent string
	Fastest           bool
}

// WriteHTML writes one page that needs no other file and no script. Its plots need the runs' samples.
func WriteHTML(w io.Writer, c *lab.Comparison) error {
	layout, err := template.New("page").Parse(pageText)
	if err != nil {
		return err
	}
	p := page{
		Comparison: c, Style: template.CSS(plot.Style + pageStyle), Version: version.String(), Runs: len(c.Results[0].Runs),
		Conclusion: Conclusion(c), Warnings: Warnings(c), Bars: summaryBars(c),
		Open: len(c.Paths) <= mostOpen, Traffic: TrafficTables(c), CDFs: responseCDFs(c),
	}
	for _, entry := range plot.Legend() {
		p.Legend = append(p.Legend, inline(entry))
	}
	for _, path := range c.Paths {
		s := newSection(c, path)
		p.Sections, p.HasFlows = append(p.Sections, s), p.HasFlows || len(s.Flows) > 0
		for _, column := range s.Table.Columns {
			if !slices.Contains(p.Glossary, column) {
				p.Glossary = append(p.Glossary, column)
			}
		}
	}
	return layout.Execute(w, p)
}

// inline trusts a figure, which has escaped its own text.
func inline(figure *plot.Figure) template.HTML { return template.HTML(figure.Inline()) }

func summaryBars(c *lab.Comparison) []template.HTML {
	var times, resent []plot.Bar
	for _, s := range c.Summary {
		times = append(times, plot.Bar{Name: s.CC, Value: s.LimitRatio, Label: ratio(s.LimitRatio) + " ×"})
		resent = append(resent, plot.Bar{Name: s.CC, Value: s.RetransmittedSegments, Label: fmt.Sprintf("%.0f", s.RetransmittedSegments)})
	}
	return []template.HTML{
		inline(plot.Bars("Time, as a multiple of the least possible", times)),
		inline(plot.Bars("Segments retransmitted", resent)),
	}
}

func newSection(c *lab.Comparison, path lab.PathInfo) section {
	standings := standingsOn(c, path.Name)
	s := section{PathInfo: path, Conclusion: conclude(standings), Table: PathTable(c, path.Name)}
	for _, own := range standings {
		s.Scores = append(s.Scores, score{own.cc, ratio(own.ratio), fmt.Sprintf("%.0f", own.resent), own.keepsUpWith(fastest(standings))})
	}
	if path.Traffic != "" || path.Programs {
		return s // no one flow stands for such a run
	}
	for _, figure := range plot.Flows(path, c.On(path.Name)) {
		s.Flows = append(s.Flows, inline(figure))
	}
	return s
}
