package report

import (
	"fmt"
	"strconv"

	"ssctl/internal/text/units"
	"ssctl/lab"
)

// TrafficTables has the visits' figures over all paths: one table in all, and one by the size of the response.
// It has none if the comparison had no traffic.
func TrafficTables(c *lab.Comparison) []Table {
	first := c.Summary[0].Traffic
	if first == nil {
		return nil
	}
	cc := Column{"cc", "the congestion control"}
	overall := Table{Columns: []Column{
		cc,
		{"× limit", "a response's time over one round trip plus its bytes at line rate: the geometric mean of those above one initial window"},
		{"median", "their median"},
		{"p95", "their 95th percentile"},
		{"first visits", "their geometric mean where the server had not seen the client's prefix"},
		{"returns", "their geometric mean where it had"},
		{"resent", "bytes retransmitted, and their share of all responses' bytes"},
		{"visit / " + first.Baseline, "a visit's time over the same visit's under " + first.Baseline + ": the geometric mean"},
		{"worst", "the highest of those ratios"},
		{"slower visits", "the share of visits that were over 5 % slower than under " + first.Baseline},
	}}
	bySize := Table{Columns: []Column{{"size", "of the response"}, cc, {"responses", "their number"},
		{"× limit", "the geometric mean"}, {"median", "their median"}, {"p95", "their 95th percentile"}}}
	for _, s := range c.Summary {
		t := s.Traffic
		overall.Rows = append(overall.Rows, []string{
			s.CC, anyRatio(t.Responses.Mean), anyRatio(t.Responses.Median), anyRatio(t.Responses.P95), anyRatio(t.FirstVisits.Mean), anyRatio(t.Returns.Mean),
			fmt.Sprintf("%s (%.2f %%)", units.Size(t.RetransmittedBytes), 100*float64(t.RetransmittedBytes)/float64(max(t.Bytes, 1))),
			anyRatio(t.Visits.Mean), anyRatio(t.Visits.Worst), fmt.Sprintf("%.1f %%", 100*t.SlowerVisits),
		})
	}
	for i, class := range first.BySize {
		name := "over " + units.Size(class.AboveBytes)
		if i+1 < len(first.BySize) {
			name = "up to " + units.Size(first.BySize[i+1].AboveBytes)
		}
		for _, s := range c.Summary {
			if d := s.Traffic.BySize[i]; d.Count > 0 {
				bySize.Rows = append(bySize.Rows, []string{name, s.CC, strconv.Itoa(d.Count), ratio(d.Mean), ratio(d.Median), ratio(d.P95)})
			}
		}
	}
	return []Table{overall, bySize}
}

// anyRatio is for a ratio that is zero where there was nothing to measure.
func anyRatio(value float64) string {
	if value == 0 {
		return absent
	}
	return ratio(value)
}
