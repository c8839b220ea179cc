package report

import (
	"html/template"
	"math"
	"slices"

	"ssctl/lab"
	"ssctl/lab/internal/outcome"
	"ssctl/lab/internal/plot"
)

// responseCDFs draws the responses that the traffic's first table sums up: all, and first visits and returns apart
// where there were both.
func responseCDFs(c *lab.Comparison) (figures []template.HTML) {
	counted := func(r lab.Response) bool { return r.Bytes > outcome.OneWindow }
	title := "Responses above one initial window"
	if len(allRatios(responseSeries(c, counted, false, true))) == 0 {
		counted, title = func(lab.Response) bool { return true }, "All responses"
	}
	all, first, returns := responseSeries(c, counted, false, true), responseSeries(c, counted, false), responseSeries(c, counted, true)
	least, most := math.Inf(1), 0.0
	for _, ratio := range allRatios(all) {
		least, most = min(least, ratio), max(most, ratio)
	}
	draw := func(title string, series []plot.Series) {
		figures = append(figures, inline(plot.CDF(title, "time, as a multiple of the least possible", series, least, most)))
	}
	if most > 0 {
		draw(title, all)
	}
	if len(allRatios(first)) > 0 && len(allRatios(returns)) > 0 {
		draw("Of those, in first visits", first)
		draw("Of those, in returns", returns)
	}
	return figures
}

// responseSeries has each congestion control's times over the limit, in the visits whose Return is among returns.
func responseSeries(c *lab.Comparison, counted func(lab.Response) bool, returns ...bool) []plot.Series {
	series := make([]plot.Series, len(c.Summary))
	for i, result := range c.Results {
		own := &series[i%len(series)]
		own.Name = result.CC
		for _, run := range result.Runs {
			for _, visit := range run.Visits {
				for _, response := range visit.Responses {
					if counted(response) && slices.Contains(returns, visit.Return) {
						own.Ratios = append(own.Ratios, response.LimitRatio)
					}
				}
			}
		}
	}
	return series
}

func allRatios(series []plot.Series) (ratios []float64) {
	for _, s := range series {
		ratios = append(ratios, s.Ratios...)
	}
	return ratios
}
