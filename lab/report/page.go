package report

import (
	"cmp"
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
	Hunt                 *lab.Findings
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
	return page{Comparison: c, Conclusion: Conclusion(c), Bars: summaryBars(c)}.write(w)
}

// WriteHuntHTML writes such a page of a hunt's findings.
func WriteHuntHTML(w io.Writer, h *lab.Findings) error {
	return page{Comparison: cmp.Or(h.Comparison(), &lab.Comparison{Kernel: h.Kernel, Seed: h.Seed}), Hunt: h, Conclusion: HuntConclusion(h)}.write(w)
}

func (p page) write(w io.Writer) error {
	layout, err := template.New("page").Parse(pageText)
	if err != nil {
		return err
	}
	c := p.Comparison
	p.Style, p.Version, p.Warnings, p.Open = template.CSS(plot.Style+pageStyle), version.String(), Warnings(c), len(c.Paths) <= mostOpen
	if p.Hunt == nil {
		p.Runs, p.Traffic, p.CDFs = len(c.Results[0].Runs), TrafficTables(c), responseCDFs(c)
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
	if path.Harm != "" {
		s.Conclusion = []string{Harm(lab.Finding{PathInfo: path, Results: c.On(path.Name)})}
	}
	if path.Traffic != "" || path.Programs {
		return s // no one flow stands for such a run
	}
	for _, figure := range plot.Flows(path, c.On(path.Name)) {
		s.Flows = append(s.Flows, inline(figure))
	}
	return s
}
